"""Keeps the first station from taking a pallet while two are between it and the exit."""

LIMIT = 2


def step(image):
    if image.valid("cell.WS1.done") and image.valid("cell.WS2.done"):
        under_way = (image["cell.WS1.done"] - image["cell.WS2.done"]) % 65536
        image["cell.WS1.hold"] = under_way >= LIMIT
