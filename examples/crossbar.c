/* A C program that gets the crossbar preconditioner by options alone. crossbar.sh builds and runs it:
 *
 *   crossbar -python -pc_type python -pc_python_type petsc_mca.CrossbarPC
 *
 * It solves an m x n crossbar of resistors (-m 128 -n 128), with 0.3 V on the left of the word
 * lines and the bit lines grounded at the bottom. */
#include <petscksp.h>

static const PetscScalar SEGMENT = 0.4, INPUT = 0.3; /* S, V */

/* Add, to the row of `node`, a conductance to `other`, or to a source if that is negative. */
static PetscErrorCode Join(Mat A, PetscInt node, PetscInt other, PetscScalar conductance) {
    const PetscInt columns[] = {node, other};
    const PetscScalar values[] = {conductance, -conductance};
    return MatSetValues(A, 1, &node, 2, columns, values, ADD_VALUES);
}

/* Node (i, j) is number i n + j on its word line, and m n + i n + j on its bit line.
 * `meter` turns the voltages into the total output current. */
static PetscErrorCode Assemble(PetscInt m, PetscInt n, Mat A, Vec b, Vec meter) {
    const PetscInt cells = m * n;
    PetscInt first, last;

    PetscFunctionBeginUser;
    PetscCall(MatGetOwnershipRange(A, &first, &last));
    for (PetscInt node = first; node < last; node++) {
        const PetscInt i = node % cells / n, j = node % n;
        PetscCall(Join(A, node, (node + cells) % (2 * cells), 1e-5 * (1 + (3 * i + 7 * j) % 10)));
        if (node < cells) {
            PetscCall(Join(A, node, j > 0 ? node - 1 : -1, SEGMENT));
            if (j < n - 1) PetscCall(Join(A, node, node + 1, SEGMENT));
            if (j == 0) PetscCall(VecSetValue(b, node, SEGMENT * INPUT, INSERT_VALUES));
        } else {
            PetscCall(Join(A, node, i < m - 1 ? node + n : -1, SEGMENT));
            if (i > 0) PetscCall(Join(A, node, node - n, SEGMENT));
            if (i == m - 1) PetscCall(VecSetValue(meter, node, SEGMENT, INSERT_VALUES));
        }
    }
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
    PetscCall(VecAssemblyBegin(b));
    PetscCall(VecAssemblyEnd(b));
    PetscCall(VecAssemblyBegin(meter));
    PetscCall(VecAssemblyEnd(meter));
    PetscFunctionReturn(0);
}

int main(int argc, char **argv) {
    PetscInt m = 128, n = 128, steps;
    PetscScalar current;
    Mat A;
    Vec x, b, meter;
    KSP ksp;

    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-m", &m, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2 * m * n, 2 * m * n, 4,
                           NULL, 3, NULL, &A));
    PetscCall(MatCreateVecs(A, &x, &b));
    PetscCall(VecDuplicate(x, &meter));
    PetscCall(Assemble(m, n, A, b, meter));

    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetTolerances(ksp, 1e-10, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));

    PetscCall(KSPGetIterationNumber(ksp, &steps));
    PetscCall(VecDot(meter, x, &current));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "linear steps: %" PetscInt_FMT "\n", steps));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "total output current: %.9e A\n", (double)current));

    PetscCall(KSPDestroy(&ksp));
    PetscCall(VecDestroy(&meter));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&x));
    PetscCall(MatDestroy(&A));
    PetscCall(PetscFinalize());
    return 0;
}
