// FFLAS-FFPACK's product of two square matrices modulo a prime, for fflas.py. Converting is kept out of it.

#include <fflas-ffpack/fflas/fflas.h>
#include <givaro/modular-balanced.h>
#include <givaro/modular.h>

#include <cstdint>
#include <vector>

struct Job {
    virtual ~Job() = default;
    virtual void multiply() = 0;
    virtual void read(int64_t *product) = 0;
};

template <class Field> struct JobIn : Job {
    Field field;
    size_t side;
    std::vector<typename Field::Element> A, B, C;

    JobIn(int64_t prime, size_t side, const int64_t *left, const int64_t *right)
        : field(prime), side(side), A(side * side), B(A), C(A) {
        for (size_t n = 0; n < A.size(); n++) field.init(A[n], left[n]), field.init(B[n], right[n]);
    }

    void multiply() override {
        FFLAS::fgemm(field, FFLAS::FflasNoTrans, FFLAS::FflasNoTrans, side, side, side, field.one, A.data(),
                     side, B.data(), side, field.zero, C.data(), side);
    }

    void read(int64_t *product) override {
        for (size_t n = 0; n < C.size(); n++) product[n] = static_cast<int64_t>(C[n]);
    }
};

extern "C" {
// In the narrowest kind of number that holds the products. Balanced residues are the quicker.
Job *prepare(int64_t prime, size_t side, const int64_t *left, const int64_t *right) {
    if (prime == 2) return new JobIn<Givaro::Modular<float>>(prime, side, left, right);
    if (prime < 1 << 8) return new JobIn<Givaro::ModularBalanced<float>>(prime, side, left, right);
    if (prime < 1 << 26) return new JobIn<Givaro::ModularBalanced<double>>(prime, side, left, right);
    if (prime < 1LL << 31) return new JobIn<Givaro::ModularBalanced<int64_t>>(prime, side, left, right);
    return new JobIn<Givaro::Modular<Givaro::Integer>>(prime, side, left, right);
}

void multiply(Job *job) { job->multiply(); }

// Entries may be negative.
void read_product(Job *job, int64_t *product) { job->read(product); }

void discard(Job *job) { delete job; }
}
