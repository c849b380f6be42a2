"""Clamp a part, run the spindle up, drill, and release. The program knows nothing of the bus."""

import taktlog

CLAMP, RUN_UP, DRILL, RETRACT, RELEASE = range(5)
SPEED = 2400
DWELL_NS = 100_000_000  # the least time in each phase


def phase_is_done(phase, image):
    if phase == CLAMP:
        return image["io.clamped"]
    if phase == RUN_UP:
        return image["io.speed"] > 0.95 * SPEED
    if phase == DRILL:
        return image["io.at_depth"]
    if phase == RETRACT:
        return not image["io.at_depth"]
    return not image["io.clamped"]


@taktlog.declares({"phase": "USINT", "phase_began": "LINT"})
def step(image):
    phase = image["phase"]
    dwelt = (image.cycle - image["phase_began"]) * image.period_ns >= DWELL_NS
    if not image["io.online"]:
        # After a reset the outputs return as they stand, so wait with everything off.
        phase, image["phase_began"] = RELEASE, image.cycle
    elif dwelt and phase_is_done(phase, image):
        phase, image["phase_began"] = (phase + 1) % 5, image.cycle
    image["phase"] = phase
    image["io.clamp"] = phase != RELEASE
    image["io.set_speed"] = SPEED if RUN_UP <= phase <= RETRACT else 0
    image["io.feed"] = phase == DRILL
    image["io.message"] = f"{image['io.holes']} holes"
