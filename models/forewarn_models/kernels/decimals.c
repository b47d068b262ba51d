/* Numbers to and from decimal text, in bulk, with exactly the results of Python's own conversions.
 *
 * Both directions rest on one fact. A whole number of up to 15 digits and a power of ten up to 1e22
 * are exact doubles, so their product or quotient is rounded only once, and correctly.
 */
#include "kernel.h"

#include <stdio.h>

#define MAX_DIGITS 15
#define MAX_POWER 22
/* The room for a comma and a number, which for "%.0f" may have 309 digits. */
#define MAX_CELL_BYTES 320

static const double POWERS[MAX_POWER + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                             1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                             1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

KERNEL(parse_lines, "B[b] d d![n]") {
    const char *text = given->arrays[0], *end = text + given->sizes['b'];
    char mark = given->numbers[1] ? ',' : '.';
    double *values = given->arrays[2];
    if (text < end && end[-1] != '\n') return false;

    for (Size line = 0; line < given->sizes['n']; line++) {
        if (text == end) return false;
        const char *start = text, *fraction = NULL;
        uint64_t whole = 0;
        int digits = 0;
        for (text += *text == '-'; *text != '\n'; text++) {
            if (*text == mark && !fraction) fraction = text + 1;
            else if (*text < '0' || *text > '9' || ++digits > MAX_DIGITS) return false;
            else whole = 10 * whole + (uint64_t)(*text - '0');
        }
        if (!digits && text > start) return false;
        double size = digits ? (double)whole / POWERS[fraction ? text - fraction : 0] : NAN;
        values[line] = *start == '-' ? -size : size;
        text++;
    }
    return text == end;
}

/* Rounds a size to significant digits: a whole number, and the first digit's power of ten.
 * Returns false if the size is too large or small, or too near a tie, for that to be certain. */
static bool round_to_digits(double size, int digits, uint64_t *whole, int *exponent) {
    if (!(size > 0 && size < INFINITY)) return false;
    /* The binary exponent gives the decimal one, or one less. */
    for (*exponent = (int)floor(ilogb(size) * 0.30102999566398120);; ++*exponent) {
        int shift = digits - 1 - *exponent;
        if (abs(shift) > MAX_POWER) return false;
        double scaled = shift < 0 ? size / POWERS[-shift] : size * POWERS[shift];
        double below = floor(scaled), rounded = below + (scaled - below > 0.5);
        if (scaled - below == 0.5) return false;
        if (rounded < POWERS[digits]) {
            *whole = (uint64_t)rounded;
            return true;
        }
    }
}

static char *write_with_printf(char *text, double value, int digits) {
    int length = digits ? sprintf(text, "%.*g", digits, value) : sprintf(text, "%.0f", value);
    char *comma = memchr(text, ',', (size_t)length); /* a library may have set a locale */
    if (comma) *comma = '.';
    return text + length;
}

/* Writes a number that is not NaN, and returns the end of its text. */
static char *write_number(char *text, double value, int digits) {
    uint64_t whole = 0;
    int exponent = 0, count = digits ? digits : MAX_DIGITS;
    double size = fabs(digits ? value : rint(value));
    if (size && (!round_to_digits(size, count, &whole, &exponent) || exponent >= count))
        return write_with_printf(text, value, digits);

    char figures[MAX_DIGITS];
    for (int each = count; each--; whole /= 10) figures[each] = (char)('0' + whole % 10);
    bool scientific = exponent < -4;
    int before_point = scientific ? 1 : exponent + 1;
    while (count > 1 && count > before_point && figures[count - 1] == '0') count--;

    if (signbit(value)) *text++ = '-';
    if (before_point <= 0) *text++ = '0';
    for (int each = before_point < 0 ? before_point : 0; each < count; each++) {
        if (each == before_point) *text++ = '.';
        *text++ = each < 0 ? '0' : figures[each];
    }
    if (!scientific) return text;
    memcpy(text, (char[]){'e', '-', (char)('0' - exponent / 10), (char)('0' - exponent % 10)}, 4);
    return text + 4;
}

KERNEL(format_rows, "d[n,c] q[c] B![b]") {
    const double *values = given->arrays[0];
    const int64_t *digits = given->arrays[1];
    char *start = given->arrays[2], *text = start, *end = start + given->sizes['b'];

    for (Size row = 0; row < given->sizes['n']; row++) {
        for (Size c = 0; c < given->sizes['c']; c++, values++) {
            if (digits[c] < 0 || digits[c] > MAX_DIGITS) return BAD_INDEX;
            if (end - text < MAX_CELL_BYTES) return BAD_INDEX;
            *text++ = ',';
            if (!isnan(*values)) text = write_number(text, *values, (int)digits[c]);
        }
        if (text == end) return BAD_INDEX;
        *text++ = '\n';
    }
    return text - start;
}

MODULE(decimals, EXPORT(parse_lines), EXPORT(format_rows))
