from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from kalrx_server.cluster.placement import SOURCE, place


def streams(*sizes):
    return {f"s{n}": [SOURCE, *(f"{n}/{each}" for each in range(size))] for n, size in enumerate(sizes)}


def settled(wanted, present, capacities):
    for _ in range(200):
        present, before = place(wanted, present, capacities, tidy=True), present
        if present == before:
            return present
    raise AssertionError("the moves never end")


def loads(placement):
    return Counter(n for groups in placement.values() for n in groups for r in groups[n] if r != SOURCE)


def test_a_joining_node_takes_whole_streams_and_no_source():
    wanted = streams(5, 5, 5, 5)
    after = settled(wanted, settled(wanted, {}, {"a": 20}), {"a": 20, "a tiny one": 1, "b": 20})
    assert loads(after) == {"a": 10, "b": 10}
    assert all(SOURCE in each["a"] and len(loads({"": each})) == 1 for each in after.values())


def test_a_stream_spills_only_while_it_is_too_much_for_one_node():
    capacities = {"a": 10, "b": 10, "c": 10}
    spilled = settled(streams(14), {}, capacities)
    assert sorted(loads(spilled).values()) == [4, 10]
    fewer = {"s0": streams(14)["s0"][:1] + streams(14)["s0"][6:]}
    assert list(loads(settled(fewer, spilled, capacities)).values()) == [9]


nodes = st.dictionaries(st.sampled_from("abcde"), st.integers(1, 20), min_size=1)


@given(st.lists(st.integers(0, 25), max_size=6), nodes, nodes)
def test_each_receiver_has_one_node_and_none_is_overfull_while_another_has_room(sizes, before, now):
    wanted = streams(*sizes)
    placement = settled(wanted, settled(wanted, {}, before), now)
    for stream, groups in placement.items():
        assert sorted(each for group in groups.values() for each in group) == sorted(wanted[stream])
        assert groups.keys() <= now.keys()
    rooms = [capacity - loads(placement)[node] for node, capacity in now.items()]
    assert min(rooms) >= 0 or max(rooms) <= 0
