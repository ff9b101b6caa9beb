# From the top of the repository:
#   docker build -f docker/Dockerfile -t petsc-mca .
#   docker run --rm petsc-mca              # make run
#   docker run --rm petsc-mca make test
ARG BASE=debian:13-slim
FROM ${BASE}

RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates make

WORKDIR /opt/petsc_mca
COPY . .
RUN make setup

# Open MPI refuses root, which is the usual user of a container.
ENV PATH=/opt/petsc_mca/.venv/bin:$PATH \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

CMD ["make", "run"]
