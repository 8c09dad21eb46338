"""No argument takes a kernel outside its buffers. CI runs this under sanitizers too."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from seeds import seeded

from skcumulant._native import compiled

pytestmark = pytest.mark.skipif(compiled is None, reason="the kernels are not compiled")


def valid_calls():
    """Return arguments that each kernel accepts."""
    data = np.arange(24.0).reshape(2, 1, 12)
    return {
        "power_sums": {
            "sums": np.zeros((5, 2, 2)),
            "data": data,
            "centre": np.zeros((2, 2)),
            "starts": np.array([0, 5]),
            "lengths": np.array([5, 7]),
            "weights": np.ones((1, 1, 12)),
        },
        "labelled_sums": {
            "cells": np.tile([0.0, 4, 0, 0, 0, 0], (2, 3, 1)),
            "cursors": np.array([0, 1, 0, 1]),
            "data": data,
            "labels": np.array([0, 1, 1] * 4),
        },
        "shift_powers": {"sums": np.ones((5, 2, 9)), "offset": np.ones((2, 9))},
        "shift_entries": {
            "sums": np.ones((3, 9)),
            "offset": np.ones(9),
            "targets": np.array([2, 1]),
            "sources": np.array([1, 0]),
        },
        "pair_sums": {
            "sums": np.zeros((15, 2)),
            "centre": np.zeros((2, 2)),
            "first": data[:1],
            "second": data[1:],
            "starts": np.array([0, 5]),
            "lengths": np.array([5, 7]),
        },
        "running_sums": {"running": np.zeros((2, 13)), "values": data[:, 0]},
        "take_arcsinh": {"values": np.ones((2, 11))},
        "scale_differences": {
            "slope": np.zeros((2, 11)),
            "curvature": np.zeros((2, 11)),
            "running": data[:, 0],
            "ends": np.ones((2, 2)),
            "lengths": np.array([5, 11]),
            "scale": 3,
            "level": np.zeros((2, 11)),
        },
        "tensor_sums": {
            "sums": np.zeros((5, 1)),
            "data": data,
            "centre": np.zeros((2, 1)),
            "starts": np.array([1]),
            "lengths": np.array([11]),
            "heads": np.array([[0], [2]]),
            "tails": np.array([[2], [1], [0]]),
            "first_sums": np.array([0, 3]),
            "tail_counts": np.array([3, 2]),
            "has_squares": False,
            "weights": np.ones((1, 1, 12)),
        },
        "sliding_moments": {
            "central": np.zeros((5, 2, 9)),
            "data": data,
            "starts": np.arange(9),
        },
        "exponential_moments": {
            "central": np.zeros((5, 2, 12)),
            "weights": np.zeros((4, 2, 12)),
            "state": np.zeros((10, 2)),
            "data": data,
            "restarts": np.zeros((1, 1, 12), bool),
            "decays": np.full((1, 1, 12), 0.5),
        },
        "evaluate_polynomial": {
            "out": np.zeros((2, 12)),
            "positions": np.array([1]),
            "moments": data,
            "places": np.array([[0], [1]]),
            "sets": np.array([0]),
            "terms": np.array([[0, 1], [1, 2]]),
            "coefficients": np.ones((2, 3)),
            "choices": np.ones((1, 1, 12)),
        },
        "spline_values": {
            "totals": np.zeros(12),
            "slopes": np.zeros((2, 12)),
            "places": np.zeros((2, 12)),
            "knots": np.ones((2, 5)),
            "data": data,
        },
        "spline_counts": {
            "counts": np.zeros((2, 5)),
            "places": data[:, 0] - 5,
            "weights": np.ones(12),
        },
        "largest_value": {"data": data},
    }


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)


@pytest.mark.parametrize("kernel", valid_calls())
def test_the_valid_calls_are_valid(kernel):
    for target in compiled.targets():
        found = getattr(compiled, kernel)(target, **valid_calls()[kernel])
        assert found in (None, True, (23.0, False))
    with pytest.raises(ValueError, match="target must be"):
        getattr(compiled, kernel)("unknown", **valid_calls()[kernel])


@pytest.mark.parametrize("code", "bhilqBHILQfdg")
def test_each_of_the_platforms_numbers_up_to_64_bits_is_read(code):
    """Which of C's types have the same size differs between platforms."""
    expected, arguments = valid_calls()["power_sums"], valid_calls()["power_sums"]
    compiled.power_sums("baseline", **expected)
    arguments["data"] = arguments["data"].astype(code)
    if arguments["data"].itemsize > 8:
        with pytest.raises(TypeError, match="data must hold"):
            compiled.power_sums("baseline", **arguments)
    else:
        compiled.power_sums("baseline", **arguments)
        np.testing.assert_array_equal(arguments["sums"], expected["sums"])


@pytest.mark.parametrize(
    ("kernel", "name", "spoil"),
    [
        ("power_sums", "sums", read_only),
        ("power_sums", "sums", unaligned),
        ("power_sums", "sums", np.float32),
        ("power_sums", "sums", lambda _: np.zeros((10, 2, 2))),
        ("power_sums", "data", lambda data: data.astype(">f8")),
        ("power_sums", "data", lambda data: data.astype(complex)),
        ("power_sums", "data", lambda data: data.astype(object)),
        ("power_sums", "data", lambda data: data.tolist()),
        ("power_sums", "data", lambda data: data[..., :0]),
        ("power_sums", "starts", lambda starts: starts + 1),
        ("power_sums", "starts", lambda starts: starts + 12),
        ("power_sums", "starts", lambda starts: starts - 1),
        ("power_sums", "starts", np.int32),
        ("power_sums", "lengths", lambda lengths: -lengths),
        ("labelled_sums", "cells", lambda cells: cells[..., :4]),
        ("labelled_sums", "cells", lambda _: np.zeros((2, 3, 13))),
        ("labelled_sums", "cursors", read_only),
        ("labelled_sums", "cursors", lambda cursors: cursors[:3]),
        ("labelled_sums", "labels", lambda labels: labels[::-1]),
        ("labelled_sums", "labels", np.int32),
        ("shift_powers", "sums", lambda _: np.zeros((10, 2, 9))),
        ("shift_powers", "offset", lambda offset: offset[:, :8]),
        ("shift_entries", "offset", lambda offset: offset[:8]),
        ("shift_entries", "targets", lambda targets: targets + 1),
        ("shift_entries", "sources", lambda sources: sources[:1]),
        ("tensor_sums", "lengths", lambda lengths: lengths + 1),
        ("tensor_sums", "heads", lambda heads: heads + 1),
        ("tensor_sums", "tails", lambda tails: tails[:, :0]),
        ("tensor_sums", "first_sums", lambda firsts: firsts + 1),
        ("tensor_sums", "tail_counts", lambda counts: counts + 1),
        ("tensor_sums", "weights", lambda weights: weights.repeat(2, axis=0)),
        ("sliding_moments", "starts", lambda starts: starts + 4),
        ("sliding_moments", "starts", lambda starts: starts.clip(max=3)[::-1]),
        ("sliding_moments", "starts", lambda starts: starts[1:]),
        ("pair_sums", "lengths", lambda lengths: lengths + 1),
        ("scale_differences", "lengths", lambda lengths: lengths + 1),
        ("scale_differences", "scale", lambda _: 2**62),
        ("evaluate_polynomial", "moments", lambda moments: moments[..., ::-1]),
        ("evaluate_polynomial", "terms", lambda terms: terms + 1),
        ("evaluate_polynomial", "places", lambda places: places + 1),
        ("evaluate_polynomial", "sets", lambda sets: sets + 1),
        ("evaluate_polynomial", "positions", lambda positions: positions + 1),
        ("largest_value", "data", lambda _: np.broadcast_to(1.0, (1, 1, 2**55))),
    ],
)
def test_a_bad_argument_raises(kernel, name, spoil):
    arguments = valid_calls()[kernel]
    arguments[name] = spoil(arguments[name])
    with pytest.raises((TypeError, ValueError)):
        getattr(compiled, kernel)("baseline", **arguments)


@settings(max_examples=600)
@given(st.sampled_from(sorted(valid_calls())), st.integers(0, 10**9))
def test_any_shape_and_any_values_run_or_raise(kernel, seed):
    """Each array lies between guards, which a write beyond it would change."""
    rng = seeded(seed)
    arguments = valid_calls()[kernel]
    guarded = []
    for name, value in arguments.items():
        if not isinstance(value, np.ndarray):
            continue
        shape = np.array(value.shape)
        if rng.random() < 0.15:
            shape[rng.integers(len(shape))] = rng.choice([0, 1, 2, 3, 11, 13])
        values = np.resize(value, shape)
        if rng.random() < 0.15 and values.size:
            wild = (
                [np.nan, np.inf, -1e300, 7] if value.dtype == float else [-1, 2**62, 1]
            )
            values.flat[rng.integers(values.size)] = rng.choice(wild)
        memory = np.ones(values.size + 16, value.dtype)
        arguments[name] = memory[8:-8].reshape(shape)
        arguments[name][...] = values
        guarded.append(memory)
    try:
        getattr(compiled, kernel)(str(rng.choice(compiled.targets())), **arguments)
    except ValueError as error:
        message = str(error)
    else:
        message = " must "
    assert " must " in message
    assert all(
        (memory[:8] == 1).all() and (memory[-8:] == 1).all() for memory in guarded
    )


def test_indices_that_the_output_overwrites_are_read_first():
    sums = np.zeros((5, 1, 2))
    starts = sums[0, 0].view(np.int64)
    data = np.ones((1, 1, 4))
    compiled.power_sums(
        "baseline", sums, data, np.zeros((1, 2)), starts, np.array([4, 4])
    )
    assert (sums == 4).all()


@pytest.mark.parametrize("choice", [-1, 3, np.nan])
def test_an_invalid_choice_gives_no_number(choice):
    for target in compiled.targets():
        arguments = valid_calls()["evaluate_polynomial"]
        arguments["choices"][0, 0, 5] = choice
        assert not compiled.evaluate_polynomial(target, **arguments)
        assert np.isnan(arguments["out"][1]).tolist() == [at == 5 for at in range(12)]


@pytest.mark.parametrize("name", ["labels", "cursors"])
@pytest.mark.parametrize("wild", [-1, 3, 2**62])
def test_a_label_or_cursor_that_names_nothing_leaves_its_rows_out(name, wild):
    for target in compiled.targets():
        arguments = valid_calls()["labelled_sums"]
        arguments[name][arguments[name] == 1] = wild
        compiled.labelled_sums(target, **arguments)
        assert arguments["cells"][..., 3].tolist() == [[4, 0, 0]] * 2
