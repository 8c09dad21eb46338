/* Extremes an array for NaN, infinity and values near it, in one pass. */
#include "reading.h"

/* Values that are converted at once. They fill an eighth of the first-level cache. */
#define CHECK_TILE 512
/* Independent maxima, so that none waits for the one before. */
#define CHECK_CHAINS 4

KERNEL double largest_value(const source *data, bool *has_nan) {
    double buffer[CHECK_TILE];
    vector largest[CHECK_CHAINS] = {{0}};
    lane_mask is_nan = {0};
    for (ptrdiff_t column = 0; column < data->n_columns; column++) {
        for (ptrdiff_t series = 0; series < data->n_series; series++) {
            window whole = {series, 0, data->n_rows};
            for (ptrdiff_t row = 0; row < data->n_rows; row += CHECK_TILE) {
                window tile = part_of(whole, row, CHECK_TILE);
                const char *values = view_column(data, column, tile, buffer);
                for (ptrdiff_t at = 0; at < tile.n_rows; at += CHECK_CHAINS * LANES) {
                    for (int chain = 0; chain < CHECK_CHAINS; chain++) {
                        ptrdiff_t place = at + chain * LANES;
                        if (place >= tile.n_rows) {
                            break;
                        }
                        vector size = absolute(load(values + place * DOUBLE_SIZE));
                        is_nan |= (lane_mask)(size != size);
                        lane_mask is_larger = (lane_mask)(size > largest[chain]);
                        largest[chain] = choose(is_larger, size, largest[chain]);
                    }
                }
            }
        }
    }
    double result = 0;
    *has_nan = false;
    for (int lane = 0; lane < LANES; lane++) {
        *has_nan = *has_nan || is_nan[lane];
        for (int chain = 0; chain < CHECK_CHAINS; chain++) {
            result = largest[chain][lane] > result ? largest[chain][lane] : result;
        }
    }
    return result;
}
