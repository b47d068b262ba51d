/* A robust random cut forest over a window of points: Guha, Mishra, Roy and Schrijvers,
 * "Robust Random Cut Forest Based Anomaly Detection on Streams".
 *
 * Every tree holds every point. Callers keep points in numbered slots.
 * This code does not use Python.
 */
#ifndef FOREWARN_FOREST_H
#define FOREWARN_FOREST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FOREST_MAX_TREES 1000
#define FOREST_MAX_SLOTS 100000
#define FOREST_MAX_DIMENSIONS 100000
#define FROZEN_MAX_SLOTS 256

typedef struct Forest Forest;
/* A compact copy of a forest, which cannot change and scores points without inserting them. */
typedef struct FrozenForest FrozenForest;

/* Returns NULL if a size is out of range, or memory is short. */
Forest *forest_new(int32_t trees, int32_t slots, int32_t dimensions, uint64_t seed);
void forest_free(Forest *forest);

/* Replaces whatever the slot held. NaN counts as 0, and sizes beyond 1e30 as 1e30. */
void forest_insert(Forest *forest, int32_t slot, const double *coordinates);
void forest_remove(Forest *forest, int32_t slot);

/* Returns a slot's collusive displacement, averaged over the trees, or 0 for an empty slot. */
double forest_displacement(const Forest *forest, int32_t slot);

/* The saved form has a fixed size, in 32-bit words of the host's byte order. */
size_t forest_saved_words(const Forest *forest);
void forest_save(const Forest *forest, uint32_t *words);
/* Loads saved words into a new forest of the same sizes. Returns false if they are not a valid
 * forest, and the caller must then free the forest. */
bool forest_load(Forest *forest, const uint32_t *words);

/* Returns NULL if the forest has more than FROZEN_MAX_SLOTS slots, or memory is short. */
FrozenForest *forest_freeze(const Forest *forest);
void frozen_free(FrozenForest *frozen);
/* Writes the expected displacement of each point, if it alone were inserted. */
void frozen_probe(FrozenForest *frozen, const double *points, size_t count, double *scores);

#endif
