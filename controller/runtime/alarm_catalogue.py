"""Lists every alarm that emsd raises, with its meaning and its remedy.

An asset kind adds its own through `AssetKind.alarms`. After a change, run
`emsd alarms --markdown > docs/alarms.md`.
"""

import re
from functools import lru_cache

from controller.network.alarm_type import AlarmType
from controller.network.registry import kinds

DEVICES = (
    AlarmType(
        "device:DEVICE",
        "The device is silent, reports a fault, is in local mode, refuses writes, or shows a frozen value. "
        "Plans and control work around it.",
        "`emsd read` says why a point has no value. Clear a fault at the device's panel, or switch it to "
        "remote. A device that reports seldom needs its own `stale_after_s`.",
    ),
    AlarmType(
        "reading:DEVICE.POINT",
        "The reading is impossible or keeps jumping, so it is not used.",
        "Check the point's `scale`, `type` and `word_order`, then the sensor and its cable.",
    ),
    AlarmType(
        "ignoring:DEVICE",
        "The device does not follow its setpoint. Other assets take over its share.",
        "Enable remote control on the device. Check sign and scale with `emsd nudge`. "
        "For a slow device, raise `control.response_s`.",
    ),
    AlarmType(
        "ringing:DEVICE",
        "The device's setpoint kept swinging, so it is now moved more slowly.",
        "Remove `control.settle_s` if the site sets it. Check the scale with `emsd nudge`.",
    ),
    AlarmType(
        "drift:ASSET:KEY",
        "The weekly calibration measured a figure that differs from the site file.",
        "Run `emsd calibrate`. Correct the site file, or have the asset inspected.",
    ),
)
LIMITS = (
    AlarmType(
        "grid_limit",
        "The import or export limit of the grid connection is exceeded, and nothing is left to reduce.",
        "Reduce load or generation by hand. Check that large assets have `limit_kw` or `on`, and obey.",
    ),
    AlarmType(
        "dispatch",
        "The site is off the setpoint that an event asks for, because limits or demand come first.",
        "Tell the sender what the site can give, or add flexibility.",
    ),
    AlarmType(
        "limit:NAME",
        "The limit of a phase, a circuit, a car park or the grid operator is exceeded.",
        "Reduce the load by hand. Check that large loads have `limit_kw` or `on`, and that they obey.",
    ),
    AlarmType(
        "unmeasured:NAME",
        "The load on a circuit is not measured, so its limits are held by the setpoints alone.",
        "Restore the reading that the message names, or give the circuit a meter.",
    ),
    AlarmType(
        "balance:BUS",
        "The bus has too much or too little supply, and no asset can correct that.",
        "Look for an alarm of an asset on this bus. If there is none, the bus needs more capacity.",
    ),
    AlarmType(
        "safe",
        "The grid meter is stale, so all devices are on their safe values.",
        "`emsd read` says why the meter has no value. Control resumes with its next reading.",
    ),
    AlarmType(
        "island",
        "The public grid is lost.",
        "Check the supply and the main breaker. The alarm clears when the grid returns.",
    ),
)
PLANS = (
    AlarmType(
        "planner",
        "The last request brought no plan. The old plan holds for six hours, then the rules take over.",
        "The message gives the planner's error, and `emsd plan` may show it too. emsd tries again by itself.",
    ),
    AlarmType(
        "feed:FEED",
        "The feed cannot be read, or its values are late.",
        "Check the network, and the feed's address and token. Cached values are used meanwhile.",
    ),
    AlarmType(
        "data:SERIES",
        "A series has run out, so plans use an estimate for it.",
        "Extend its file, or repair its feed.",
    ),
    AlarmType(
        "bookings",
        "A file of booked sessions, or of a series that the rules use, cannot be read. "
        "What was read before stays in use.",
        "Correct the file that the message names. It is read again after each plan.",
    ),
    AlarmType(
        "clock",
        "The computer's clock is not set, so the rules are in control.",
        "Give the gateway a time server or a real-time clock.",
    ),
)
OTHER_SYSTEMS = (
    AlarmType(
        "link:LINK:PROBLEM",
        "A link to another system, such as a broker, a webhook or an OpenADR server, does not work.",
        "Check its address, its credentials and the network. emsd tries again by itself.",
    ),
    AlarmType(
        "event:SOURCE:refused:ID",
        "A demand-response event cannot be read, so it is not followed.",
        "Have the sender correct what the message names.",
    ),
    AlarmType(
        "event:SOURCE:unmet:ID",
        "A demand-response event asks for something that emsd does not act on. The rest of it is followed.",
        "Meet that part by hand, or agree on another signal with the sender.",
    ),
    AlarmType(
        "market",
        "The neighbourhood's broker cannot be reached, or it sent a contract that the site did not accept.",
        "Check the broker and the coordinator. Meanwhile the site plans without new trades.",
    ),
    AlarmType(
        "web",
        "The page and the HTTP API cannot be served. Control goes on.",
        "Free the port, or change `web.host` or `web.port` and reload.",
    ),
)
DAEMON = (
    AlarmType(
        "reload",
        "The changed site file was refused, and the old site is still running.",
        "Correct the file, run `emsd check`, and reload again.",
    ),
    AlarmType(
        "state",
        "The state cannot be saved or read. Control goes on, and new records wait in memory.",
        "Make room on the disk, or make the state folder writable. No restart is needed.",
    ),
    AlarmType(
        "damaged_state",
        "The state file was damaged. It was kept under another name, and a new one was started.",
        "Check the disk and the month's peak. Move the damaged file away to clear the alarm.",
    ),
    AlarmType(
        "calibration",
        "The weekly calibration failed.",
        "Run `emsd calibrate` to see the error.",
    ),
    AlarmType(
        "allocator",
        "The control loop found no setpoints, so all devices are on their safe values.",
        "This is a fault in emsd. Report it with the site file and the log.",
    ),
    AlarmType(
        "error:PART",
        "A part of the daemon failed. If it is the control loop, all devices are on their safe values.",
        "This is a fault in emsd. Report it with the traceback from the log.",
    ),
)

INTRODUCTION = """\
# Alarms

`emsd alarms --markdown` writes this page, and `emsd alarms KEY` explains one alarm.
Capitals in a key stand for a name.

An alarm shows on the page, in `emsd status` and in the log, and goes to [other systems](integrations.md).
It clears by itself 3 s after its cause has gone. `emsd export --what alarms` lists past alarms.
"""


def catalogue() -> dict[str, tuple[AlarmType, ...]]:
    """Return the types of alarm by heading, with those of every installed asset kind."""
    of_kinds = dict.fromkeys(alarm for kind in kinds().values() for alarm in kind.alarms)
    return {
        "Devices": DEVICES,
        "Assets": tuple(of_kinds),
        "Limits": LIMITS,
        "Plans and data": PLANS,
        "Other systems": OTHER_SYSTEMS,
        "The daemon": DAEMON,
    }


def alarm_types() -> list[AlarmType]:
    return [alarm for section in catalogue().values() for alarm in section]


def types_of(key: str) -> list[AlarmType]:
    """Return the types that an alarm's key fits. Two asset kinds may share a key."""
    return [alarm for alarm in alarm_types() if alarm.subject_of(key) is not None]


@lru_cache(maxsize=512)
def subject_of(key: str) -> str:
    """Return the device, asset or link that an alarm is about. It is empty for the site as a whole."""
    return next((alarm.subject_of(key) or "" for alarm in types_of(key)), "")


def with_subject(key: str, message: str) -> str:
    """Put an alarm's subject before its message, unless that names it. People often get only the message."""
    subject = subject_of(key)
    if not subject or re.search(rf"(?<!\w){re.escape(subject)}(?!\w)", message, re.IGNORECASE):
        return message
    return f"{subject}: {message}"


def alarms_page() -> str:
    lines = [INTRODUCTION]
    for heading, section in catalogue().items():
        lines += [f"## {heading}", "", "| Key | Meaning | Remedy |", "|---|---|---|"]
        lines += [*(f"| `{alarm.key}` | {alarm.meaning} | {alarm.remedy} |" for alarm in section), ""]
    return "\n".join(lines)
