/* CHOLMOD with the seam ordered last, whose block of the factor PETSc does not expose. See substructuring.py. */
#include <cholmod.h>
#include <petscmat.h>
#include <stdlib.h>
#include <string.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

typedef struct { cholmod_common common; cholmod_factor *L; } Factor;

#define CHECK(call) PetscCallAbort(PETSC_COMM_SELF, call)

/* Count this rank's entries of an AIJ matrix, and write out their places or values if asked to. */
int entries(Mat A, int *rows, int *columns, double *values) {
    Mat blocks[2] = {A, NULL};
    const PetscInt *outside = NULL, *starts, *within;
    const PetscScalar *stored;
    PetscInt low, size, count = 0;
    PetscBool done, shared;
    CHECK(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &shared));
    if (shared) CHECK(MatMPIAIJGetSeqAIJ(A, &blocks[0], &blocks[1], &outside));
    CHECK(MatGetOwnershipRange(A, &low, NULL));
    for (int b = 0; b <= shared; b++) {
        CHECK(MatGetRowIJ(blocks[b], 0, PETSC_FALSE, PETSC_FALSE, &size, &starts, &within, &done));
        for (int i = 0; rows && i < size; i++)
            for (int k = starts[i]; k < starts[i + 1]; k++)
                rows[count + k] = low + i, columns[count + k] = b ? outside[within[k]] : low + within[k];
        CHECK(MatSeqAIJGetArrayRead(blocks[b], &stored));
        if (values) memcpy(values + count, stored, starts[size] * sizeof(double));
        count += starts[size];
        CHECK(MatSeqAIJRestoreArrayRead(blocks[b], &stored));
        CHECK(MatRestoreRowIJ(blocks[b], 0, PETSC_FALSE, PETSC_FALSE, &size, &starts, &within, &done));
    }
    return count;
}

static cholmod_sparse symmetric(int n, int *starts, int *rows, double *values) {
    return (cholmod_sparse){.nrow = n, .ncol = n, .nzmax = starts[n], .p = starts, .i = rows, .x = values, .stype = -1,
                            .itype = CHOLMOD_INT, .xtype = values ? CHOLMOD_REAL : CHOLMOD_PATTERN,
                            .dtype = CHOLMOD_DOUBLE, .sorted = 1, .packed = 1};
}

void release(Factor *f) {
    cholmod_free_factor(&f->L, &f->common);
    cholmod_finish(&f->common);
    free(f);
}

/* Given room for an `order`, CHOLMOD chooses one. Otherwise it keeps that of A. NULL if memory ran out. */
Factor *analyse(int n, int *starts, int *rows, int *order) {
    Factor *f = malloc(sizeof(Factor));
    cholmod_sparse A = symmetric(n, starts, rows, NULL);
    cholmod_start(&f->common);
    f->common.supernodal = CHOLMOD_SUPERNODAL, f->common.print = 0;
    /* With larger supernodes than the default, the factorisation is a fifth faster. */
    f->common.nrelax[0] = 10, f->common.nrelax[1] = 20;
    if (!order) f->common.nmethods = 1, f->common.postorder = 0, f->common.method[0].ordering = CHOLMOD_NATURAL;
    if (!(f->L = cholmod_analyze(&A, &f->common))) return release(f), NULL;
    if (order) memcpy(order, f->L->Perm, n * sizeof(int));
    return f;
}

/* Returns 0 if A is positive definite, 1 if not, and -1 if memory ran out. `corner` gets the last m by m block of L. */
int factorise(Factor *f, int *starts, int *rows, double *values, int m, double *corner) {
    cholmod_factor *L = f->L;
#ifdef __GLIBC__
    /* Memory peaks here, so give back what setting up has left on the heap. */
    if (!L->x) malloc_trim(0);
#endif
    cholmod_sparse A = symmetric(L->n, starts, rows, values);
    if (!cholmod_factorize(&A, L, &f->common)) return -1;
    if (L->minor < L->n) return 1;
    const int *first = L->super, *row_start = L->pi, *value_start = L->px, *row = L->s, inside = L->n - m;
    for (size_t s = 0; s < L->nsuper; s++) {
        const long height = row_start[s + 1] - row_start[s];
        for (int k = first[s] > inside ? first[s] : inside; k < first[s + 1]; k++)
            for (long i = k - first[s]; i < height; i++)
                corner[(long)(row[row_start[s] + i] - inside) * m + k - inside] =
                    ((double *)L->x)[value_start[s] + (k - first[s]) * height + i];
    }
    return 0;
}

/* Overwrite b with the solution for L, or for its transpose. Returns -1 if memory ran out.
   Most supernodes are so small that CHOLMOD's calls of the BLAS would cost more than these loops. */
int substitute(Factor *f, double *b, int transposed) {
    const cholmod_factor *L = f->L;
    const int *first = L->super, *row_start = L->pi, *value_start = L->px, count = L->nsuper;
    double *restrict x = malloc((L->n + 1) * sizeof(double));
    if (!x) return -1;
    for (int turn = 0; turn < count; turn++) {
        const int s = transposed ? count - 1 - turn : turn, *row = (int *)L->s + row_start[s];
        const long width = first[s + 1] - first[s], height = row_start[s + 1] - row_start[s];
        const double *block = (double *)L->x + value_start[s];
        for (long i = 0; i < height; i++) x[i] = b[row[i]];
        if (transposed)
            for (long k = width - 1; k >= 0; k--) {
                const double *restrict column = block + k * height;
                double known = 0;
                for (long i = k + 1; i < height; i++) known += column[i] * x[i];
                x[k] = (x[k] - known) / column[k];
            }
        else
            for (long k = 0; k < width; k++) {
                const double *restrict column = block + k * height, found = x[k] /= column[k];
                for (long i = k + 1; i < height; i++) x[i] -= column[i] * found;
            }
        for (long i = 0; i < (transposed ? width : height); i++) b[row[i]] = x[i];
    }
    free(x);
    return 0;
}
