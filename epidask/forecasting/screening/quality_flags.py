"""What the screening can say of a step. The codes are stored, so they never change."""

(
    SOUND, NEGATIVE, CATCH_UP, ROUTINE_GAP, WEEKLY, FALSE_ZERO, BACKLOG,
    SURGE_OR_BACKLOG, SHORT, HOLIDAY, STOPPED, SILENT, SET_ASIDE, REVISED,
    FALL_OR_LATE, LAST_HOLIDAY,
) = range(16)  # fmt: skip

MEANINGS = {
    SOUND: "taken as reported",
    NEGATIVE: "a negative count is set aside",
    CATCH_UP: "a late report is spread over the steps that it covers",
    ROUTINE_GAP: "the days without reports in each week are filled from the next report",
    WEEKLY: "reports have become weekly, and are spread over their days",
    FALSE_ZERO: "a zero is taken as a missing report",
    BACKLOG: "a backlog is cut to the level around it",
    SURGE_OR_BACKLOG: "the last report may be a surge or a backlog; the interval covers both",
    SHORT: "a report is far short, and is taken as incomplete",
    HOLIDAY: "a dip that comes every year is made up",
    STOPPED: "counts fell to zero at once, so reporting may have stopped",
    SILENT: "the latest reports are missing",
    SET_ASIDE: "set aside as asked",
    REVISED: "corrected for the revisions that are usual",
    FALL_OR_LATE: "the last report may be a real fall or incomplete; the interval covers both",
    LAST_HOLIDAY: "the last report dips as in other years, so the forecast starts above it",
}
# These are routine, and are stored by step but not named in a note.
ROUTINE = (SOUND, ROUTINE_GAP, SET_ASIDE, REVISED)

# The report stands, but it can be read in two ways.
UNSETTLED = (SURGE_OR_BACKLOG, FALL_OR_LATE, LAST_HOLIDAY)
