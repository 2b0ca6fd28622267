/* One product in several threads, which last as long as it does. A share for which no thread can be had is
   done by the caller. */

#include <pthread.h>

#include "kernel.h"

enum { MOST_THREADS = 256, THREAD_STACK = 1 << 20, COLUMNS_TOGETHER = 64 };

typedef struct {
    Method *method;
    Product product;
    pthread_t thread;
    bool has_thread, succeeded;
} Share;

static void *do_share(void *argument) {
    Share *share = argument;
    share->succeeded = share->method(&share->product);
    return NULL;
}

/* The product's rows are shared out, or its columns if there are more of those. */
bool multiply_in_threads(Method *method, const Product *whole, bool right_is_transposed, int threads) {
    if (threads == 1) return method(whole);
    threads = (int)least(threads, MOST_THREADS);
    int size = whole->size, right_size = whole->right_size, count = 0;
    Index rows = whole->out.rows, columns = whole->out.columns, inner = whole->left.columns;
    Index height = rows >= columns ? round_up(rows, threads) / threads : rows;
    Index width = rows >= columns ? columns : round_up(columns, COLUMNS_TOGETHER * threads) / threads;
    Share *shares = calloc((size_t)threads, sizeof *shares);
    pthread_attr_t attributes;
    if (!shares || pthread_attr_init(&attributes)) {
        free(shares);
        return false;
    }
    pthread_attr_setstacksize(&attributes, THREAD_STACK);
    for (Index i = 0; i < rows; i += height)
        for (Index j = 0; j < columns; j += width) {
            Share *share = &shares[count++];
            *share = (Share){.method = method, .product = *whole};
            share->product.left = block(size, &whole->left, i, 0, height, inner);
            share->product.right = right_is_transposed ? block(right_size, &whole->right, j, 0, width, inner)
                                                       : block(right_size, &whole->right, 0, j, inner, width);
            share->product.out = block(size, &whole->out, i, j, height, width);
            share->has_thread = count > 1 && !pthread_create(&share->thread, &attributes, do_share, share);
        }
    bool succeeded = true;
    for (Share *share = shares; share < shares + count; share++) {
        if (share->has_thread)
            pthread_join(share->thread, NULL);
        else
            do_share(share);
        succeeded &= share->succeeded;
    }
    pthread_attr_destroy(&attributes);
    free(shares);
    return succeeded;
}
