"""The headline ratios, each measured in this one run at the default accuracy.

python -m benchmarks.targets [peers] [small] [scale]

All three parts take about a quarter of an hour, and `scale` needs 12 GiB of memory.
"""

import json
import subprocess
import sys
from collections.abc import Iterator

import petsc_mca as mca
from benchmarks import machine
from benchmarks.timing import ENVIRONMENT, ROOT, Result, best_seconds, measure

Rows = Iterator[tuple[str, str, str]]  # what, the figure, and the times behind it


def timed(name: str, case: str, size: int, cap: float = 600, repeat_for: float = 4) -> Result:
    return measure(name, case, [size], cap, repeat_for)[size]


def ratio(what: str, slow: float, fast: float) -> tuple[str, str, str]:
    times = slow / fast
    return (
        what,
        f"{times:,.{0 if times >= 30 else 1 if times >= 3 else 2}f}×",
        f"{slow:.3g} s / {fast:.3g} s",
    )


def peers() -> Rows:
    from benchmarks.contestants import BUILT_INS, OURS, OURS_CG, OURS_MATFREE

    bad = timed("badcrossbar", "typical", 1024)["seconds"]
    linear = timed(OURS, "typical", 1024)
    yield ratio("whole call, 1024² `typical`, against badcrossbar", bad, linear["seconds"])
    yield ratio("the same, matrix-free CG", bad, timed(OURS_MATFREE, "typical", 1024)["seconds"])
    nonlinear = timed(OURS, "yakopcic", 1024)["seconds"]
    yield ratio("1024² `yakopcic` over our linear solve", nonlinear, linear["seconds"])

    crossbar, _ = mca.gallery.make("typical", 1024)
    with mca.Solver(crossbar) as solver:
        matrix = solver.snes.getJacobian()[0]
        x, y = matrix.createVecs()
        x.set(1.0)
        product = best_seconds(lambda: matrix.mult(x, y), 21)
    for method, run in (("CG", timed(OURS_CG, "typical", 1024)), ("GMRES", linear)):
        yield ratio(f"KSP ({method}), `typical`, in `MatMult`s", run["ksp_seconds"], product)

    for case in ("typical", "heavy", "paper"):
        best, fastest = "", 600.0
        likely = "GAMG" if case == "paper" else "ICC(0)"
        for name in sorted(BUILT_INS, key=lambda name: name != likely):
            # Each needs only long enough to beat the best so far.
            seconds = timed(name, case, 1024, fastest + 2, 0).get("ksp_seconds", fastest)
            best, fastest = (name, seconds) if seconds < fastest else (best, fastest)
        fastest = min(fastest, timed(best, case, 1024, repeat_for=2.5 * fastest)["ksp_seconds"])
        for method, name in (("CG", OURS_CG), ("GMRES", OURS), ("matrix-free CG", OURS_MATFREE)):
            ours = timed(name, case, 1024)["ksp_seconds"]
            yield ratio(
                f"KSP ({method}), `{case}`, against the best built-in, {best}", fastest, ours
            )


def small() -> Rows:
    from benchmarks.contestants import OURS, Problem

    spice, ours = (
        timed(name, "yakopcic", 64, repeat_for=10)["seconds"] for name in ("ngspice", OURS)
    )
    yield ratio("whole call, 64² `yakopcic`, against ngspice", spice, ours)
    problem = Problem("typical", 64)
    with mca.Solver(problem.crossbar()) as solver:
        repeated = best_seconds(lambda: solver.solve(problem.left).output_currents, 201)
    bad = timed("badcrossbar", "typical", 64)["seconds"]
    yield ratio("repeated `Solver.solve`, 64², against badcrossbar", bad, repeated)


def scale() -> Rows:
    def run(size: int, *options: str, ranks: int = 1) -> Result:
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "benchmarks.scale", str(size)]
        output = subprocess.check_output([*command, *options], cwd=ROOT, env=ENVIRONMENT)
        result = json.loads(output)
        if not result["imbalance"] < 1e-6:
            raise RuntimeError(f"the currents of {size}² do not balance")
        return result

    def memory(what: str, result: Result, size: int) -> tuple[str, str, str]:
        peak = result["peak_bytes"]
        return f"peak memory per cell, {what}", f"{peak / size**2:.0f} B", f"{peak / 2**30:.2f} GiB"

    matfree = ("-mca_operator", "matfree", "-ksp_type", "cg")
    medium, large, shared = run(1024), run(4096), run(4096, ranks=2)
    yield ratio("time per cell, 4096² over 1024²", large["seconds"] / 16, medium["seconds"])
    yield memory("4096²", large, 4096)
    medium_free, large_free = run(1024, *matfree), run(4096, *matfree)
    what = "time per cell, 4096² over 1024², matrix-free CG"
    yield ratio(what, large_free["seconds"] / 16, medium_free["seconds"])
    yield memory("4096², matrix-free CG", large_free, 4096)
    yield ratio("two ranks against one, 4096²", large["seconds"], shared["seconds"])
    share = shared["peak_bytes"] / large["peak_bytes"]
    yield (
        "peak memory of each of the two ranks, as a share of one rank's",
        f"{share:.0%}",
        f"{shared['peak_bytes'] / 2**30:.2f} GiB",
    )
    huge = run(8192, *matfree)
    detail = f"first call {huge['first_seconds']:.1f} s, {huge['peak_bytes'] / 2**30:.1f} GiB"
    yield "8192², matrix-free CG", f"{huge['seconds']:.1f} s", detail


def main() -> None:
    parts = {"peers": peers, "small": small, "scale": scale}
    print(f"{machine.describe()}\n\n| what | figure | from |\n|---|--:|---|")
    for name in sys.argv[1:] or parts:
        for row in parts[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
