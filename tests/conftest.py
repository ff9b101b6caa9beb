from hypothesis import HealthCheck, settings

import tests.support  # noqa: F401  (records the environment before anything starts MPI)

# Seeded, so that every run and every rank draws the same examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
