"""The second stage: learning the transforms from the training rows, and applying them to every part."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superlevel.anchors.center import FittedCenter, fit_center, predict_center
from superlevel.anchors.imputation import with_gaps_drawn
from superlevel.datasets.problem import Problem
from superlevel.model.settings import Settings
from superlevel.preprocessing.classifier import Classifier
from superlevel.preprocessing.clock import Clock
from superlevel.preprocessing.constraints import Constraints
from superlevel.preprocessing.independence import warn_if_dependent
from superlevel.preprocessing.labels import Labels, coded_targets
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.rows import Preprocessor, Rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.preprocessing.splits import Split
from superlevel.support.arrays import Array
from superlevel.tables.frames import as_frame

_CLASSIFIER_FOLDS = 4  # the last one chooses its penalty and its number of trees


def preprocess(problem: Problem, split: Split, settings: Settings, named: bool = True) -> Prepared:
    """Learn the transforms from the training rows, and apply them. `named` says that the features had names."""
    dependence, copies, learnt_from = settings.dependence(problem), split.copies, np.r_[split.train, split.validation]
    all_y, names, labels = coded_targets(problem.targets, settings.label_targets, learnt_from)

    def rows_at(positions: Array) -> tuple[pd.DataFrame, Array]:
        return as_frame(problem.features.iloc[positions]), all_y[positions]

    frame, y = rows_at(split.train)
    numbers = y[:, : len(names)]
    constraints = (
        Constraints.fit(settings.constraints, numbers, names, settings.bounds) if settings.constraints else None
    )
    settings = settings.for_targets(len(names if constraints is None else constraints.free_names))
    preprocessor = Preprocessor.fit(
        frame.assign(**dict.fromkeys(problem.subject_columns, np.nan)),
        numbers,
        names,
        settings.transform,
        settings.seed,
        named=named,
        bounds=settings.bounds,
        with_point_masses=settings.kind.has_point_masses,
        dependence=dependence.take(split.train),
        constraints=constraints,
    )
    if dependence.in_time:  # a series that has crossed a found bound will do so again
        preprocessor = preprocessor.admitting(all_y[split.validation])
    center = FittedCenter()
    if settings.center is not None:
        subject_columns = list(problem.subject_columns)
        center = fit_center(
            settings.center, frame, numbers, named, dependence.take(split.train), settings.seed, subject_columns
        )
    hashes = []

    def rows_of(positions: Array, training: bool = False, fitted_on: bool = False) -> Rows:
        features, values = (frame, y) if training else rows_at(positions)
        predictions = center.predictions
        if center.regressor is not None and not training:
            predictions = predict_center(center.regressor, features, named, len(names), center.hidden_columns)
        if fitted_on:
            hashes.append(row_hashes(preprocessor.features, features, values))
        weights = None if problem.weights is None else problem.weights[positions]
        return preprocessor.rows(
            features, values, predictions, training=training, weights=weights, dependence=dependence.take(positions)
        )

    train, validation = rows_of(split.train, training=True, fitted_on=True), rows_of(split.validation, fitted_on=True)
    if labels is not None:
        classifier = _classifier(train.followed_by(validation), settings.seed)
        preprocessor = replace(preprocessor, labels=labels, classifier=classifier)
        train, validation = _beside_labels(train, labels), _beside_labels(validation, labels)
    train, validation = _with_gaps_drawn(train, validation, preprocessor)
    originals = None
    if copies is None:
        calibration = rows_of(split.calibration)
        calibrating = split.train if split.cross_fitted else split.calibration
    else:
        calibration, calibrating = replace(rows_of(copies.positions), samples=copies.samples), copies.positions
        hashes.append(row_hashes(preprocessor.features, *rows_at(copies.recurring)))
        originals = _places(copies.originals, split.train) if split.cross_fitted else None

    doubts = [center.doubt]
    if settings.split == "random" and dependence.is_independent:
        doubts.append(warn_if_dependent(frame, train, split.train, preprocessor.features))
    return Prepared(
        preprocessor=preprocessor,
        train=train,
        validation=validation,
        calibration=calibration,
        seen=np.concatenate(hashes),
        cross_fitted=split.cross_fitted,
        groups=None if problem.groups is None else list(problem.groups[calibrating]),
        clock=_clock(*rows_at(np.concatenate(split.parts[:3])), problem.time, preprocessor)
        if dependence.in_time
        else None,
        center=center.regressor,
        originals=originals,
        gap=None if split.gap is None else rows_of(split.gap),
        hidden_columns=center.hidden_columns,
        doubts=[doubt for doubt in doubts if doubt],
    )


def _classifier(rows: Rows, seed: int) -> Classifier:
    assert rows.standardised is not None and rows.values is not None
    weights = np.ones(len(rows)) if rows.importance is None else rows.importance
    fold = rows.dependence.folds(len(rows), _CLASSIFIER_FOLDS, seed)[-1]
    return Classifier.fit(rows.standardised, rows.values[:, -1].astype(int), weights, fold, seed)


def _beside_labels(rows: Rows, labels: Labels) -> Rows:
    """The frontier learns the numeric targets given the label, so a row's label joins its features."""
    assert rows.standardised is not None and rows.values is not None
    codes = rows.values[:, -1].astype(int)
    return replace(rows, x=labels.beside(rows.x, codes), standardised=labels.beside(rows.standardised, codes))


def _with_gaps_drawn(train: Rows, validation: Rows, preprocessor: Preprocessor) -> tuple[Rows, Rows]:
    if not (np.isnan(train.y).any() or np.isnan(validation.y).any()):
        return train, validation
    rows = with_gaps_drawn(train.followed_by(validation), preprocessor.targets, preprocessor.seed)
    return rows.take(slice(len(train))), rows.take(slice(len(train), None))


def _places(values: Array, among: Array) -> Array:
    order = np.argsort(among)
    return order[np.searchsorted(among[order], values)]


def _clock(frame: pd.DataFrame, y: Array, time: str | None, preprocessor: Preprocessor) -> Clock | None:
    clock = Clock.find(frame, time)
    return None if clock is None else clock.after(clock.times(frame), row_hashes(preprocessor.features, frame, y))
