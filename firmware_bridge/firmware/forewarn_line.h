/* Writes Forewarn's checksummed line. C99; no heap, no printf, no library.
 *
 *     $FW,<sequence>,<name>=<value>,...*<CRC>\r\n
 *
 * The sequence counts lines from 0 to 65535 and wraps. The CRC is CRC-16/CCITT-FALSE of the bytes
 * between $ and *, as four upper-case hexadecimal digits. An empty value means "no reading".
 */
#ifndef FOREWARN_LINE_H
#define FOREWARN_LINE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    char *buffer;
    size_t capacity, length;
    uint16_t sequence;
    uint8_t failed;
} fw_line;

void fw_init(fw_line *line, char *buffer, size_t capacity);
void fw_begin(fw_line *line);

/* Names are letters, digits, _, . and -. With 1 decimal, the value 215 is sent as 21.5. */
void fw_add_fixed(fw_line *line, const char *name, int32_t value, uint8_t decimals);
/* NaN, and a value too large for 31 bits at these decimals, are sent as "no reading". */
void fw_add_float(fw_line *line, const char *name, float value, uint8_t decimals);
void fw_add_missing(fw_line *line, const char *name);

/* The length of the finished line, which ends in a NUL; 0 if it did not fit or a name was bad. */
size_t fw_end(fw_line *line);

#ifdef __cplusplus
}
#endif

#endif
