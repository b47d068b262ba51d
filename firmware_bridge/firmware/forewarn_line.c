#include "forewarn_line.h"

/* A 32-bit number has at most 10 digits, and one digit comes before the point. */
#define MAX_DECIMALS 9

/* Appends a character, or marks the line as failed. One byte stays free for the final NUL. */
static void put(fw_line *line, char character) {
    if (line->length + 1 < line->capacity)
        line->buffer[line->length++] = character;
    else
        line->failed = 1;
}

static void put_text(fw_line *line, const char *text) {
    while (*text) put(line, *text++);
}

static void put_number(fw_line *line, uint32_t value, uint8_t decimals) {
    char digits[MAX_DECIMALS + 1];
    uint8_t count = 0;
    do {
        digits[count++] = (char)('0' + value % 10);
        value /= 10;
    } while (value || count <= decimals);
    while (count) {
        if (count == decimals) put(line, '.');
        put(line, digits[--count]);
    }
}

static int allowed_in_name(char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '_' ||
           c == '.' || c == '-';
}

void fw_init(fw_line *line, char *buffer, size_t capacity) {
    line->buffer = buffer;
    line->capacity = capacity;
    line->sequence = 0;
    fw_begin(line);
}

void fw_begin(fw_line *line) {
    line->length = 0;
    line->failed = 0;
    put_text(line, "$FW,");
    put_number(line, line->sequence, 0);
}

void fw_add_missing(fw_line *line, const char *name) {
    put(line, ',');
    if (!*name) line->failed = 1;
    for (; *name; name++) {
        if (!allowed_in_name(*name)) line->failed = 1;
        put(line, *name);
    }
    put(line, '=');
}

void fw_add_fixed(fw_line *line, const char *name, int32_t value, uint8_t decimals) {
    fw_add_missing(line, name);
    if (decimals > MAX_DECIMALS) {
        line->failed = 1;
        return;
    }
    if (value < 0) put(line, '-');
    put_number(line, value < 0 ? 0u - (uint32_t)value : (uint32_t)value, decimals);
}

void fw_add_float(fw_line *line, const char *name, float value, uint8_t decimals) {
    for (uint8_t i = 0; i < decimals; i++) value *= 10;
    /* The value must fit an int32_t after rounding. NaN fails both comparisons. */
    if (value > -2147483000.0f && value < 2147483000.0f)
        fw_add_fixed(line, name, (int32_t)(value + (value < 0 ? -0.5f : 0.5f)), decimals);
    else
        fw_add_missing(line, name);
}

size_t fw_end(fw_line *line) {
    uint16_t crc = 0xFFFF;
    for (size_t i = 1; i < line->length; i++) {
        crc ^= (uint16_t)((uint16_t)(uint8_t)line->buffer[i] << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1);
    }
    put(line, '*');
    for (int shift = 12; shift >= 0; shift -= 4) put(line, "0123456789ABCDEF"[crc >> shift & 15]);
    put_text(line, "\r\n");
    line->sequence++; /* a failed line is counted too, so that the agent sees the gap */
    if (line->failed) line->length = 0;
    if (line->capacity) line->buffer[line->length] = '\0';
    return line->length;
}
