"""Checks on the indices in a stored regressor's trees.

scikit-learn and LightGBM follow these indices in compiled code without checking them, so a wrong one can crash or hang
the process. Each check raises a ValueError that says what is wrong.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.ensemble import BaseEnsemble
from sklearn.ensemble._gb import BaseGradientBoosting
from sklearn.ensemble._hist_gradient_boosting.predictor import TreePredictor
from sklearn.neighbors import KDTree
from sklearn.tree import BaseDecisionTree
from sklearn.tree._tree import Tree

from superlevel.support.arrays import Array

_BITSET_WORDS = 8  # a bit for each of 256 categories, in words of 32 bits
_LIGHTGBM_TREE_LINES = 22  # LightGBM reads no more lines of a tree than this


def check_scikit_learn_trees(regressor: Any) -> None:
    """Check every tree that a loaded regressor holds, however deep in pipelines, searches and ensembles."""
    # Each part comes with the estimator that holds it, and the number of features that its trees are given.
    waiting: list[tuple[Any, Any, int]] = [(regressor, None, 0)]
    visited = set()
    while waiting:
        part, owner, n_features = waiting.pop()
        if (key := (id(part), id(owner), n_features)) in visited:
            continue
        visited.add(key)
        if isinstance(part, Tree):
            _check_decision_tree(part, n_features)
        elif isinstance(part, TreePredictor):
            _check_histogram_tree(part, n_features, owner._bin_mapper.is_categorical_)
        elif isinstance(part, KDTree):
            _check_kd_tree(part)
        elif hasattr(part, "__dict__") and not isinstance(part, dict | type):
            if isinstance(part, BaseGradientBoosting) and hasattr(part, "estimators_"):
                _check_boosting_stages(part)
            own = vars(part).get("n_features_in_", 0)
            # An ensemble checks the width of X itself, and its trees then don't.
            unchecked = isinstance(owner, BaseEnsemble) and isinstance(part, BaseDecisionTree)
            waiting += [(value, part, min(own, n_features) if unchecked else own) for value in vars(part).values()]
        else:
            waiting += [(value, owner, n_features) for value in _contents(part)]


def _contents(part: Any) -> Iterable[Any]:
    if isinstance(part, dict):
        return part.values()
    if isinstance(part, np.ndarray):
        return part.flat if part.dtype == object else ()
    return part if isinstance(part, list | tuple | set) else ()


def _require(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise ValueError(fault)


def _require_below(indices: Array, limit: int, what: str) -> None:
    _require((indices >= 0) & (indices < limit), f"a tree refers to a {what} that does not exist")


def _require_later(children: Array, parents: Array, n_nodes: int) -> None:
    """Every builder numbers a child after its parent, which also rules out a loop."""
    _require_below(children, n_nodes, "node")
    _require(children > parents, "a tree's branch leads back to an earlier node")


def _check_decision_tree(tree: Tree, n_features: int) -> None:
    _require(0 < tree.node_count == tree.capacity, "a tree has the wrong number of nodes")
    _require(tree.value.size, "a tree has no values")
    splits = np.flatnonzero(tree.children_left != -1)
    _require_later(tree.children_left[splits], splits, tree.node_count)
    _require_later(tree.children_right[splits], splits, tree.node_count)
    _require_below(tree.feature[splits], n_features, "feature")


def _check_boosting_stages(boosting: BaseGradientBoosting) -> None:
    n_classes = len(getattr(boosting, "classes_", ()))
    _require(boosting.estimators_.shape[1] == (n_classes if n_classes > 2 else 1), "a stage has too many trees")
    _require([isinstance(one.tree_, Tree) for one in boosting.estimators_.flat], "a stage has no tree")


def _check_histogram_tree(tree: TreePredictor, n_features: int, is_categorical: Array) -> None:
    nodes, bitsets = tree.nodes, tree.raw_left_cat_bitsets
    _require(len(nodes), "a tree has the wrong number of nodes")
    places = np.flatnonzero(nodes["is_leaf"] == 0)
    splits = nodes[places]
    _require_later(splits["left"], places, len(nodes))
    _require_later(splits["right"], places, len(nodes))
    _require_below(splits["feature_idx"], n_features, "feature")
    by_category = splits[splits["is_categorical"] != 0]
    _require(is_categorical[by_category["feature_idx"]], "a tree splits a numeric feature by category")
    _require_below(by_category["bitset_idx"], len(bitsets) * (bitsets.shape[1] == _BITSET_WORDS), "set of categories")


def _check_kd_tree(tree: KDTree) -> None:
    """Node i has the children 2i + 1 and 2i + 2, which divide its range of rows between them."""
    points, order, nodes, boxes, _, _, n_nodes, *_, weights = tree.__getstate__()
    _require(0 < n_nodes == len(nodes), "a tree has the wrong number of nodes")
    _require(boxes.shape == (2, n_nodes, points.shape[1]), "a tree's boxes don't match its nodes")
    _require(len(order) == len(points) == len(points if weights is None else weights), "a tree lacks rows")
    _require_below(order, len(points), "row")
    splits, start, end = np.flatnonzero(nodes["is_leaf"] == 0), nodes["idx_start"], nodes["idx_end"]
    left, right = 2 * splits + 1, 2 * splits + 2
    _require_below(right, n_nodes, "node")
    _require_below(np.r_[start, end, end - start], len(points) + 1, "row")
    divided = (start[left] == start[splits]) & (end[left] == start[right]) & (end[right] == end[splits])
    _require(divided, "a tree's nodes don't divide its rows")


def check_lightgbm_trees(text: str) -> None:
    """Check a LightGBM model in its text form, before LightGBM parses it."""
    _require(not re.search("[\r\0]", text), "a model's text holds a control character")
    head, marker, rest = text.partition("\nTree=")
    if not marker:
        return
    header, body = _fields(head.split("\n")), "Tree=" + rest
    (n_outputs,), (last_feature,) = _integers(header, "num_class", 1), _integers(header, "max_feature_idx", 1)
    outputs = [header["num_tree_per_iteration"], *re.findall(r"num_class:(\S*)", header.get("objective", ""))]
    _require(n_outputs > 0 and set(outputs) == {str(n_outputs)}, "a model's numbers of outputs disagree")
    start = 0
    for size in map(int, header["tree_sizes"].split()):
        tree = body[start : start + size]
        whole = tree.isascii() and tree.startswith("Tree=") and tree.endswith("\n\n") and 0 < size == len(tree)
        lines = tree.partition("\n\n")[0].split("\n")[1:]
        _require(whole and len(lines) <= _LIGHTGBM_TREE_LINES, "a tree's text has the wrong length")
        _check_lightgbm_tree(_fields(lines), last_feature + 1)
        start += size


def _fields(lines: list[str]) -> dict[str, str]:
    return {name: value for name, _, value in (line.partition("=") for line in lines)}


def _integers(fields: dict[str, str], name: str, count: int) -> Array:
    values = np.array(fields[name].split(), dtype=np.int32)
    _require(len(values) == count, f"a tree's {name} has the wrong length")
    return values


def _check_lightgbm_tree(tree: dict[str, str], n_features: int) -> None:
    (n_leaves,), (n_sets,) = _integers(tree, "num_leaves", 1), _integers(tree, "num_cat", 1)
    _require(0 < n_leaves == len(tree["leaf_value"].split()), "a tree has the wrong number of leaves")
    n_splits = n_leaves - 1
    for side in ("left_child", "right_child"):
        children = _integers(tree, side, n_splits)
        _require_below(~children[children < 0], n_leaves, "leaf")  # leaf i is written as ~i
        _require_later(children[children >= 0], np.flatnonzero(children >= 0), n_splits)
    _require_below(_integers(tree, "split_feature", n_splits), n_features, "feature")
    by_category = _integers(tree, "decision_type", n_splits) % 2 == 1
    if by_category.any():  # such a split's threshold is the number of its set of categories
        _require_below(np.array(tree["threshold"].split(), dtype=float)[by_category], n_sets, "set of categories")
    if n_sets:
        starts = _integers(tree, "cat_boundaries", n_sets + 1)
        _require_below(starts, starts[-1] + 1, "set of categories")
        _require(len(tree["cat_threshold"].split()) == starts[-1], "a tree's cat_threshold has the wrong length")
    if int(tree.get("is_linear", 0)):
        counts = _integers(tree, "num_features", n_leaves)
        _require_below(counts, n_features + 1, "feature")
        _require_below(_integers(tree, "leaf_features", counts.sum()), n_features, "feature")
        _require(len(tree["leaf_coeff"].split()) == counts.sum(), "a tree's leaf_coeff has the wrong length")
