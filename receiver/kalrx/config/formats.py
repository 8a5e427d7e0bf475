"""The SigMF datatypes that samples may come in."""

COMPONENTS = {"i8": "i1", "u8": "u1"} | {
    f"{kind}{bits}_{name}": f"{order}{kind}{bits // 8}"
    for kind, bits in [("f", 32), ("f", 64), ("i", 16), ("i", 32), ("u", 16), ("u", 32)]
    for name, order in [("le", "<"), ("be", ">")]
}
FORMATS = tuple(field + component for field in "cr" for component in COMPONENTS)
