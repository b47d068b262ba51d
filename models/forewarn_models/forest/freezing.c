/* Copies a forest to the layout in frozen.h. */
#include <stdlib.h>

#include "frozen.h"
#include "trees.h"
#include "variants.h"

typedef struct {
    const Forest *forest;
    const Tree *tree;
    FrozenForest *frozen;
} Copying;

/* Returns the largest ratio for a point that joins a child, given the largest above its parent. */
static double ratio_in(const Copying *copying, const Branch *parent, int side, double above) {
    double own = mass_of(copying->forest, copying->tree, parent->child[side]);
    double ratio = (parent->mass - own) / (own + 1);
    return ratio > above ? ratio : above;
}

static int32_t count_kept(const Copying *copying, Node node, double ratio) {
    if (mass_of(copying->forest, copying->tree, node) <= ratio) return 0;
    if (node < 0) return 1;
    const Branch *branch = &copying->tree->branches[node];
    return 1 + count_kept(copying, branch->child[0], ratio_in(copying, branch, 0, ratio)) +
           count_kept(copying, branch->child[1], ratio_in(copying, branch, 1, ratio));
}

static void widen(Faces *faces, const float *column, Faces other) {
    faces->high = column[other.high] > column[faces->high] ? other.high : faces->high;
    faces->low = column[other.low] < column[faces->low] ? other.low : faces->low;
}

static void widen_to_subtree(const Copying *copying, Faces *faces, Node node) {
    for (; node >= 0; node = copying->tree->branches[node].child[0])
        widen_to_subtree(copying, faces, copying->tree->branches[node].child[1]);
    for (int32_t i = 0; i < copying->frozen->dimensions; i++)
        widen(&faces[i], copying->frozen->columns[i], (Faces){~node, ~node});
}

/* Appends a node and those below it that are kept, and returns its index. */
static int32_t copy_node(const Copying *copying, Node node, double ratio) {
    FrozenForest *frozen = copying->frozen;
    int32_t index = frozen->node_count++, dimensions = frozen->dimensions;
    FrozenNode *copy = &frozen->nodes[index];
    Faces *faces = faces_of(frozen, index);
    Node leaf = node;
    while (leaf >= 0) leaf = copying->tree->branches[leaf].child[0];
    for (int32_t i = 0; i < dimensions; i++) faces[i] = (Faces){~leaf, ~leaf};
    if (node < 0) { /* a point that is not separated from a leaf is a duplicate */
        copy->fall[0] = copy->fall[1] = copying->forest->copies[~node] - ratio;
        return index;
    }

    const Branch *branch = &copying->tree->branches[node];
    copy->dimension = branch->dimension;
    copy->cut = branch->cut;
    for (int side = 0; side < 2; side++) {
        double mass = mass_of(copying->forest, copying->tree, branch->child[side]);
        double child_ratio = ratio_in(copying, branch, side, ratio);
        copy->fall[side] = branch->mass - (mass > child_ratio ? mass : child_ratio);
        if (mass > child_ratio) {
            int32_t child = copy_node(copying, branch->child[side], child_ratio);
            copy->to_child[side] = child - index;
            for (int32_t i = 0; i < dimensions; i++)
                widen(&faces[i], frozen->columns[i], faces_of(frozen, child)[i]);
        } else {
            widen_to_subtree(copying, faces, branch->child[side]);
        }
    }
    /* This is the order of the sum in probing.c, so a point inside the box gets an equal span. */
    for (int32_t i = 0; i < dimensions; i++)
        copy->span += frozen->columns[i][faces[i].high] - frozen->columns[i][faces[i].low];
    return index;
}

FrozenForest *forest_freeze(const Forest *forest) {
    FrozenForest *frozen = forest->slot_count > FROZEN_MAX_SLOTS ? NULL : calloc(1, sizeof *frozen);
    if (!frozen) return NULL;
    frozen->dimensions = forest->dimensions;
    if (forest->trees->root == NONE) return frozen;
    frozen->tree_count = forest->tree_count;
    frozen->mass = mass_of(forest, forest->trees, forest->trees->root);

    size_t nodes = 0;
    for (const Tree *tree = forest->trees; tree < forest->trees + forest->tree_count; tree++)
        nodes += count_kept(&(Copying){forest, tree, frozen}, tree->root, 0);
    if (!(frozen->roots = calloc(forest->tree_count, sizeof(int32_t))) ||
        !(frozen->columns = calloc(forest->dimensions, sizeof(Column))) ||
        !(frozen->nodes = calloc(nodes, sizeof(FrozenNode))) ||
        !(frozen->faces = calloc(nodes, forest->dimensions * sizeof(Faces))) ||
        !(frozen->queries = allocate_aligned(forest->dimensions, MAX_LANES * sizeof(float)))) {
        frozen_free(frozen);
        return NULL;
    }
    for (int32_t point = 0; point < forest->slot_count; point++)
        for (int32_t i = 0; i < forest->dimensions; i++)
            frozen->columns[i][point] = coordinate(nth_point(forest, point), i);
    for (int32_t t = 0; t < forest->tree_count; t++) {
        const Tree *tree = &forest->trees[t];
        frozen->roots[t] = copy_node(&(Copying){forest, tree, frozen}, tree->root, 0);
    }
    return frozen;
}

void frozen_free(FrozenForest *frozen) {
    if (!frozen) return;
    free(frozen->roots);
    free(frozen->columns);
    free(frozen->nodes);
    free(frozen->faces);
    free(frozen->queries);
    free(frozen);
}

void frozen_probe(FrozenForest *frozen, const double *points, size_t count, double *scores) {
    if (frozen->mass)
        FASTEST(probe)(frozen, points, count, scores);
    else
        while (count--) scores[count] = 0;
}
