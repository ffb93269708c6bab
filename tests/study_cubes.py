"""Cubes in memory with made-up replications, for the tests of the analysis."""

import dataclasses

import numpy as np
import xarray as xr

from lowerprev import steps

CUBE = ("family", "method", "n", "repeat", "replication")


def made_up(
    families=("f",),
    methods=("m",),
    n=(16,),
    N=8,
    repeats=6,
    reference=0.0,
    bound="lower",
    seed=0,
    piloted=False,
):
    """Normal replications around 0: the envelope 1/√n beyond it, the holdout 0.5/√n short of it.

    If `piloted`, each preparation has the path of a pilot.
    """
    rng, sign = np.random.default_rng(seed), 1 if bound == "lower" else -1
    shape = (len(families), len(methods), len(n), repeats, N)
    scale = 1 / np.sqrt(n)[:, None, None]
    arrays = {field.name: np.zeros(shape) for field in dataclasses.fields(steps.Replications)} | {
        "envelope": sign * scale * rng.normal(-1, 1, shape),
        "holdout": sign * scale * rng.normal(0.5, 1, shape),
        "ess": rng.uniform(0.6, 1, shape) / scale**2,
        "tail_index": np.full(shape, np.nan),
        "evaluations": rng.integers(10, 20, shape),
        "flags": np.zeros(shape, np.int8),
        "status": np.ones(shape, np.int8),
    }
    variables = {name: (CUBE, values) for name, values in arrays.items()}
    variables["tau"] = (*CUBE, "parameter"), rng.normal([1, 5], [0.1, 2], (*shape, 2))
    plans = np.empty(shape[:4], object)
    for k, size in enumerate(n):
        rule = steps.Rule(sign=sign, n=size, ess_floor=size / 2)
        plans[:, :, k] = steps.Preparation(rule, 100, np.zeros((int(piloted), 2))).to_json()
    variables["preparation"] = CUBE[:4], plans
    variables["preparation_status"] = CUBE[:4], np.ones(shape[:4], np.int8)
    variables["reference"] = "family", np.full(len(families), reference)
    coordinates = {
        "family": np.array(families, object),
        "method": np.array(methods, object),
        "n": list(n),
        "repeat": np.arange(repeats),
        "replication": np.arange(N),
        "parameter": np.array(["a", "b"], object),
        "bound": ("family", np.full(len(families), bound, object)),
    }
    family = {"parameters": ["a", "b"], "description": "", "definition": {}, "sources": {}}
    attributes = {
        "families": [family | {"label": label} for label in families],
        "methods": [{"label": label, "definition": {"name": "made_up"}} for label in methods],
        "cells": [
            {"family": f, "method": m, "n": size, "N": N, "repeats": repeats}
            for f in families
            for m in methods
            for size in n
        ],
        "swept": {},
        "seed": seed,
        "confidence": 0.95,
        "runs": [],
    }
    return xr.Dataset(variables, coordinates, attributes)
