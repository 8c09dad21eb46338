/* A signal's moving sums at one scale, and their first and second differences.
 *
 * _features/multiscale/differences.py defines them. Each is a combination of the
 * running sums at four times, which lie one scale apart.
 */
#include "reading.h"

/* Times at once. Four lines of them stay in the first-level cache. */
#define DIFFERENCE_TILE 512

typedef struct {
    const double *running; /* (length + 1): the sum of the values before each time */
    ptrdiff_t length;
    double first, last; /* the values that the signal keeps beyond its ends */
} summed_signal;

/* Returns the running sums at `count` times from `start` on: in place, or in `buffer`.
 */
INLINE const double *running_from(const summed_signal *signal, ptrdiff_t start,
                                  int count, double *restrict buffer) {
    if (start >= 0 && start + count <= signal->length + 1) {
        return signal->running + start;
    }
    int n_before = (int)smaller(count, start < 0 ? -start : 0);
    ptrdiff_t n_left = signal->length + 1 - start;
    int end = (int)smaller(count, n_left > 0 ? n_left : 0);
    double first = signal->first, last = signal->last;
    double time = (double)start, beyond = (double)(start - signal->length);
    double total = signal->running[signal->length];
    for (int at = 0; at < n_before; at++) {
        buffer[at] = (time + at) * first;
    }
    for (int at = n_before; at < end; at++) {
        buffer[at] = signal->running[start + at];
    }
    for (int at = end; at < count; at++) {
        buffer[at] = total + (beyond + at) * last;
    }
    return buffer;
}

KERNEL void write_differences(const double *const *sums, int count,
                              double *restrict level, double *restrict slope,
                              double *restrict curvature) {
    const double *first = sums[0], *second = sums[1], *third = sums[2],
                 *fourth = sums[3];
    for (int at = 0; at < count; at++) {
        double now = third[at] - second[at];
        double rise = (fourth[at] - third[at]) - now;
        slope[at] = rise;
        curvature[at] = ((second[at] - first[at]) - now) + rise;
    }
    for (int at = 0; level && at < count; at++) {
        level[at] = third[at] - second[at];
    }
}

KERNEL bool scale_differences(const difference_job *job) {
    double buffers[4][DIFFERENCE_TILE];
    ptrdiff_t n_times = job->slope.shape[1], scale = job->scale;
    for (ptrdiff_t series = 0; series < job->slope.shape[0]; series++) {
        summed_signal signal = {
            .running = cell(&job->running, series, 0, 0),
            .length = job->lengths[series],
            .first = *cell(&job->ends, series, 0, 0),
            .last = *cell(&job->ends, series, 1, 0),
        };
        for (ptrdiff_t time = 0; time < n_times; time += DIFFERENCE_TILE) {
            int count = (int)smaller(DIFFERENCE_TILE, n_times - time);
            const double *sums[4];
            for (int step = 0; step < 4; step++) {
                ptrdiff_t start = time + (step - 1) * scale - scale / 2;
                sums[step] = running_from(&signal, start, count, buffers[step]);
            }
            double *level = job->level ? cell(job->level, series, time, 0) : NULL;
            write_differences(sums, count, level, cell(&job->slope, series, time, 0),
                              cell(&job->curvature, series, time, 0));
        }
    }
    return true;
}

/* Only one addition in four waits for the one before it. */
KERNEL bool running_sums(const running_job *job) {
    ptrdiff_t n_times = job->values.shape[1];
    for (ptrdiff_t series = 0; series < job->values.shape[0]; series++) {
        const double *values = cell(&job->values, series, 0, 0);
        double *out = cell(&job->running, series, 0, 0);
        double total = out[0] = 0;
        ptrdiff_t at = 0;
        for (; at + 4 <= n_times; at += 4) {
            double one = values[at], two = one + values[at + 1];
            double three = two + values[at + 2], four = three + values[at + 3];
            out[at + 1] = total + one;
            out[at + 2] = total + two;
            out[at + 3] = total + three;
            out[at + 4] = total += four;
        }
        for (; at < n_times; at++) {
            out[at + 1] = total += values[at];
        }
    }
    return true;
}
