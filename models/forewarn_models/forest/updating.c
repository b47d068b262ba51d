/* The insertion and removal of points.
 *
 * Guha et al. (see forest.h) insert from the root down, drawing a cut at each node. The draws are
 * independent, so this code makes them from the leaf up, and uses the highest one that separates
 * the point. It can then stop at the first box that already holds the point, and can build the
 * boxes of small subtrees on the way.
 */
#include "trees.h"
#include "variants.h"

/* Returns a random number in [0, 1), from SplitMix64. */
static double uniform(Forest *forest) {
    uint64_t bits = forest->random += 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return (double)((bits ^ bits >> 31) >> 11) * 0x1p-53;
}

/* Finds the leaf that the cuts of each tree lead a point to. The trees are descended together, a
 * level at a time, so that no step waits for the one before. */
static void find_leaves(const Forest *forest, const Vector *point, Node *nodes) {
    int32_t descending[FOREST_MAX_TREES], count = 0;
    for (int32_t t = 0; t < forest->tree_count; t++)
        if ((nodes[t] = forest->trees[t].root) >= 0) descending[count++] = t;
    while (count) {
        int32_t remaining = 0;
        for (int32_t i = 0; i < count; i++) {
            int32_t t = descending[remaining] = descending[i];
            const Branch *branch = &forest->trees[t].branches[nodes[t]];
            nodes[t] = branch->child[coordinate(point, branch->dimension) > branch->cut];
            remaining += nodes[t] >= 0;
        }
        count = remaining;
    }
}

static Node sibling_of(const Branch *parent, Node node) {
    return parent->child[parent->child[0] == node];
}

static void replace_node(Tree *tree, Node old, Node new) {
    int32_t parent = *parent_of(tree, new) = *parent_of(tree, old);
    if (parent == NONE)
        tree->root = new;
    else
        tree->branches[parent].child[tree->branches[parent].child[1] == old] = new;
}

/* Draws a face of a box, in proportion to how far a point is beyond it. Upper faces come first. */
static int32_t draw_face(Forest *forest, Box box, const Vector *point) {
    int length = length_of(forest), groups = 2 * length / SUM_VECTORS, group = 0;
    Vector *gaps = scratch_box(forest, 0);
    float *starts = (float *)scratch_box(forest, 1), total = 0;
    for (int i = 0; i < length; i++) {
        gaps[i] = larger(point[i] - box.high[i], (Vector){0});
        gaps[length + i] = larger(box.low[i] - point[i], (Vector){0});
    }
    /* First a group of faces is drawn, and then one of them, both with no `if` to mispredict. */
    for (int i = 0; i < groups; i++) {
        starts[i] = total;
        total += lane_sum(gaps + i * SUM_VECTORS);
    }
    double left = total * uniform(forest);
    for (int i = 1; i < groups; i++) group += starts[i] <= left;
    left -= starts[group];
    int32_t face = 0;
    for (int32_t lane = 0, i = group * SUM_LANES; lane < SUM_LANES; lane++, i++) {
        int32_t reached = -((coordinate(gaps, i) > 0) & (left >= 0));
        face = (i & reached) | (face & ~reached);
        left -= coordinate(gaps, i);
    }
    return face;
}

/* Draws a cut from all the gaps between a box and a point, and returns the point's side of it. */
static int draw_cut(Forest *forest, Box box, const Vector *point, Branch *branch) {
    int32_t face = draw_face(forest, box, point);
    int side = face < forest->width;
    branch->dimension = side ? face : face - forest->width;
    float low = coordinate(side ? box.high : point, branch->dimension);
    float high = coordinate(side ? point : box.low, branch->dimension);
    float cut = (float)(low + uniform(forest) * ((double)high - low));
    branch->cut = cut < high ? cut : low; /* neighbouring floats have nothing between them */
    return side;
}

/* Counts a new copy of `point` in every branch from `node` up. Boxes below `holder` grow. */
static void add_mass(const Forest *forest, Tree *tree, Node node, Node holder,
                     const Vector *point) {
    int length = length_of(forest);
    for (bool growing = true; node != NONE; node = tree->branches[node].parent) {
        Branch *branch = &tree->branches[node];
        growing &= node != holder;
        if (++branch->mass <= forest->max_unboxed_mass) continue;
        if (branch->box == NONE) {
            store_box(forest, tree, branch);
        } else if (growing) {
            Vector *bounds = stored_box(forest, tree, branch);
            box_union(bounds, box_at(bounds, length), point_at(point), length);
        }
    }
}

/* Adds a leaf to a tree whose cuts lead its point to the leaf `node`. */
static void attach(Forest *forest, Tree *tree, Node leaf, Node node) {
    if (tree->root == NONE) {
        tree->root = leaf;
        *parent_of(tree, leaf) = NONE;
        return;
    }
    int length = length_of(forest), scratch = CUT_SCRATCH_BOXES;
    const Vector *point = nth_point(forest, ~leaf);
    Node separated = node, holder = *parent_of(tree, node);
    Box box = point_at(nth_point(forest, ~node)), separated_box = box;
    for (; holder != NONE; node = holder, holder = tree->branches[holder].parent) {
        const Branch *branch = &tree->branches[holder];
        if (branch->box == NONE)
            box = include_subtree(forest, tree, sibling_of(branch, node), box,
                                  scratch_box(forest, scratch++));
        else
            box = box_at(stored_box(forest, tree, branch), length);
        Odds odds = box_separation(box, point, length);
        if (odds.outside == 0) break;
        if (uniform(forest) * ((double)odds.outside + odds.inside) < odds.outside) {
            separated = holder;
            separated_box = box;
        }
    }

    Node fork = pool_take(&tree->spare_branches);
    Branch *branch = &tree->branches[fork];
    int side = draw_cut(forest, separated_box, point, branch);
    branch->child[side] = leaf;
    branch->child[!side] = separated;
    branch->mass = mass_of(forest, tree, separated);
    branch->box = NONE;
    replace_node(tree, separated, fork);
    *parent_of(tree, leaf) = *parent_of(tree, separated) = fork;
    add_mass(forest, tree, fork, holder, point);
}

static void drop_box(Tree *tree, Branch *branch) {
    if (branch->box != NONE) pool_return(&tree->spare_boxes, branch->box);
    branch->box = NONE;
}

/* Takes a leaf out of a tree, and returns the lowest branch that held it and remains. */
static Node detach(Tree *tree, Node leaf) {
    Node parent = *parent_of(tree, leaf);
    if (parent == NONE) return tree->root = NONE;
    Branch *fork = &tree->branches[parent];
    replace_node(tree, parent, sibling_of(fork, leaf));
    drop_box(tree, fork);
    pool_return(&tree->spare_branches, parent);
    return fork->parent;
}

/* Counts one point less in every branch from `lowest` up. The trees are climbed together. */
static void subtract_mass(const Forest *forest, const Node *lowest) {
    struct Climb {
        Branch *branches;
        Node node;
    } climbs[FOREST_MAX_TREES];
    int32_t count = 0;
    for (int32_t t = 0; t < forest->tree_count; t++)
        if (lowest[t] != NONE)
            climbs[count++] = (struct Climb){forest->trees[t].branches, lowest[t]};
    for (int32_t remaining; count; count = remaining) {
        remaining = 0;
        for (int32_t i = 0; i < count; i++) {
            Branch *branches = climbs[i].branches, *branch = &branches[climbs[i].node];
            branch->mass--;
            /* `shrink_boxes` will read both children. */
            for (int side = 0; side < 2; side++)
                __builtin_prefetch(&branches[branch->child[side] < 0 ? 0 : branch->child[side]]);
            climbs[remaining] = (struct Climb){branches, branch->parent};
            remaining += branch->parent != NONE;
        }
    }
}

/* Updates the boxes from `node` up, after their masses have lost a copy of `point`. */
static void shrink_boxes(const Forest *forest, Tree *tree, Node node, const Vector *point) {
    int length = length_of(forest);
    for (; node != NONE; node = tree->branches[node].parent) {
        Branch *branch = &tree->branches[node];
        if (branch->mass <= forest->max_unboxed_mass)
            drop_box(tree, branch);
        else if (box_touches(box_at(stored_box(forest, tree, branch), length), point, length))
            compute_box(forest, tree, branch);
        else
            return;
    }
}

void VARIANT(remove)(Forest *forest, int32_t slot) {
    int32_t point = forest->slots[slot];
    if (point == NONE) return;
    forest->slots[slot] = NONE;
    bool last = --forest->copies[point] == 0;
    Node lowest[FOREST_MAX_TREES];
    for (int32_t t = 0; t < forest->tree_count; t++)
        lowest[t] = last ? detach(&forest->trees[t], ~point) : forest->trees[t].leaf_parents[point];
    subtract_mass(forest, lowest);
    for (int32_t t = 0; t < forest->tree_count; t++)
        shrink_boxes(forest, &forest->trees[t], lowest[t], nth_point(forest, point));
    if (last) pool_return(&forest->spare_points, point);
}

void VARIANT(insert)(Forest *forest, int32_t slot, const double *coordinates) {
    VARIANT(remove)(forest, slot);
    for (int32_t i = 0; i < forest->dimensions; i++)
        forest->query[i] = as_coordinate(coordinates[i]);
    const Vector *query = (const Vector *)forest->query;
    Node found[FOREST_MAX_TREES];
    find_leaves(forest, query, found);
    Node leaf = found[0];
    bool known =
        leaf != NONE &&
        box_separation(point_at(nth_point(forest, ~leaf)), query, length_of(forest)).outside == 0;
    if (!known) {
        leaf = ~pool_take(&forest->spare_points);
        memcpy(nth_point(forest, ~leaf), query, point_bytes(forest));
    }
    forest->slots[slot] = ~leaf;
    forest->copies[~leaf]++;
    for (int32_t t = 0; t < forest->tree_count; t++) {
        Tree *tree = &forest->trees[t];
        if (known)
            add_mass(forest, tree, *parent_of(tree, leaf), *parent_of(tree, leaf), query);
        else
            attach(forest, tree, leaf, found[t]);
    }
}
