"""The controller's tuned numbers, each with its reason. What a plant may set is in `settings`."""

# Readings

WILD_FACTOR = 4.0
"""A reading this many times the most that a meter is known to show waits for a second one."""
UNCONFIRMED_FACTOR = 1.25
"""So does one this many times as high, if the main meter shows less than it."""
LIVE_SECONDS = 3600
"""Older readings are history: they are stored and learnt from, but say nothing of now."""
LONGEST_SILENCE_SECONDS = 4 * 86_400
"""Even a meter that reports on change is stale after this: a long weekend."""
FIRST_GAP_SECONDS, SHORTEST_GAP_SECONDS, LONGEST_GAP_SECONDS = 90, 30, 1000
"""A silence that breaks the proof of rest: before a meter's rhythm is known, at least, at most."""

# Runs

SHORTEST_END_SECONDS = 30
"""A dip that lasts this long, when the run is about over, is its end."""
LULL_SECONDS = 600
"""A dip that lasts this long is a stop, however early. No thermostat pauses for longer."""
RUN_DOWN_SECONDS = 90
"""Power that goes on for less after an end is no new run."""
BLIP_SECONDS = 180
"""Work that stops sooner, and far short of its length, was none."""
OPENING_SECONDS = (60, 130)
"""The part of a run whose power stands for its set-up or heat-up, by which the next is known."""
RHYTHM_FADING = 0.85
"""What is kept, from one run to the next, of the longest pause that a machine's work has shown."""
EARLY_END_DEVIATIONS, SHORTEST_SHARE = 2.8, 0.6
"""A run may be over this many deviations early, but not before this share of its length."""
LEAST_SHARE = 0.35
"""A run that stops before this share of an operation's length was not that operation."""
BOOKED_OVERRUN = 1.5
"""With no meter, a booked start waits for its finish for this many times its length."""
LONGEST_OVERRUN_MINUTES = 720.0
"""The most that is still expected of a run, however long ago it should have ended."""
UNKNOWN_WORK_MINUTES, UNKNOWN_WORK_SPREAD = 60.0, 0.3
"""The length of work on a machine that has never had any, and the least spread of unnamed work."""
FIRST_RUNS_SPREAD = 0.1
"""A learnt power with this much doubt rests on a run or two."""
METERED_KW_SPREAD = 0.025
"""What is left of the doubt about a run's power once its meter has shown its level."""
LONGEST_REPAIR_SECONDS = 7 * 86_400
"""The most that is still expected of a repair, however long it has taken."""

# Guesses. A weight is the chance that the line took an operation, by its list alone.

LEAVE_WEIGHT = 0.7
"""From this weight a guess is the operation that was due, so its delay is learnt."""
NEXT_WEIGHT = 0.25
"""From this weight another run may be taken to have begun with no clear end before it."""
LIKELY_WEIGHT = 0.1
"""Below this weight, work that goes on after a stop is taken for the same run."""
AHEAD_OF_TIME_WEIGHT, AHEAD_OF_TIME_SECONDS = 0.04, 1800
"""An operation that is due within this time may have been started early."""
UNLISTED_WEIGHT = 0.01
"""Of work that is on no list."""
RIVAL_SHARE = 0.04
"""An operation with this share of the best guess's weight may have run, so what follows it may."""
PLAUSIBLE_SHARE, SURE_SHARE = 0.1, 0.8
"""The chance from which a guess bears on when a run ends, and from which it is learnt from."""

# Bookings

STAMP_SECONDS = 90
"""How far apart two stamps of one instant may be."""
LATEST_BOOKING_SECONDS, EARLIEST_BOOKING_SECONDS = 45 * 60, 30 * 60
"""A booking may name a run that began or ended this long before it, or this long after."""
CONTRADICTED_SECONDS = 30 * 60
"""A booked start is no longer believed when a working meter has shown rest for this long."""
UNDO_SECONDS = 12 * 3600
"""How long facts and runs stay in the log: a shift and its handover."""
OBJECTION_SECONDS = 1800
"""The working time for which presumed work must have stood on an idle machine's list."""
DOUBTED_SECONDS = 30 * 86_400
"""How long doubtful work waits for a person's word."""
FURTHEST_PIN_SECONDS = 31 * 86_400
CLOCK_STEP_SECONDS = 300
"""A clock that goes back by less has only been corrected."""
STEADY_CLOCK_SECONDS = 3600
"""Nothing is forgotten for this long after the clock has jumped, since it may jump back."""

# People

ASSUMED_DELAYS_SECONDS = (300.0, 60.0, 0.0, 120.0, 600.0, 30.0, 180.0, 0.0)
"""From leave to start, before any start has been seen."""
LONGEST_DELAY_SECONDS = 1500.0
STAYING_SECONDS = 7 * 86_400
"""A floor that has left a part in its broken machine is not asked to move one for this long."""

# The rest of the site

SITE_LEVEL_MINUTES = 8
"""Its level is a mean over this time, which is long enough to average out a compressor."""
SITE_WATCHED_SECONDS = 3 * 3600
"""Its spread is learnt from this time."""
SITE_ASSUMED_SPREAD = 0.12
"""Of a load that has not been watched yet."""
SITE_RETURN_MINUTES, SITE_SWING = 15, 2.5
"""How soon a departure from the last hour's mean is expected to end, and how many deviations of
a rise are taken for such a passing one."""
SITE_FADING_MINUTES = 60
"""How soon a departure from the weekly pattern is expected to end."""

# The guard

SAMPLES = 96
"""Of the timing of runs. Doubt about power is added to each as a normal error."""
INDEPENDENT_SPREAD = 0.07
"""Doubt about power beyond this is ignorance. Sister machines share it, so it adds up in full."""
EARLY_TAIL, SOONEST_END_DEVIATIONS = 0.05, 3.5
"""Samples reach this far towards early ends, as work after an unforeseen end starts unguarded."""
SECOND_THOUGHTS = 6
"""A start that was let go is withdrawn only at this many times `guard_level`."""
LATER_FACTOR = 3
"""A start is put off to a time that fits at this many times the level, as doubt shrinks by then."""
RESERVED_LEVEL, RESERVED_MINUTES = 0.3, 45
"""The chance with which a start may take the place of a held one that ranks higher, and how far
ahead such a place is kept. Taking it costs a longer hold, and no breach."""
SHORTEST_HOLD_MINUTES = 2
"""So that a start does not creep forward by a revision at every step."""
RELEASE_MINUTES = 4
"""A held start is brought back only if that gains as much."""
BACKFILL_MINUTES, IN_THE_WAY_SHARE = 12, 0.5
"""A start goes ahead of the plan if that gains as much, and no work that ranks higher could want
its machine within this share of its run."""
LONGEST_REACH_MINUTES, LONGEST_DRAW_MINUTES = 240, 720
"""How far a start is put off at once, and how much of a run is the guard's concern."""
HEAVY_SHARE = 0.1
"""Of a limit. Lighter work may go ahead of the plan, and for heavier work a reserve is kept."""
RESERVE_LEVEL = 0.05
"""A start is held if it adds as much to the chance that a start without leave breaks the limit.
At `guard_level`, a foundry would hardly ever have two of its three furnaces on."""
RESERVE_PATIENCE_MINUTES = 45
"""Work is held no longer than this to keep that reserve."""
BILL_CAUTION = 1.5
"""Standard deviations that are added where a new peak is weighed against lateness."""
OVERHANG_SHARE, OVERHANG_SECONDS = 0.1, 300
"""A run may reach the lesser of these into a break, so that a minute's delay costs no shift."""

# Plans

LARGEST_MARGIN = 0.08
"""Of the power that a limit leaves for work. The guard allows for the rest of the doubt."""
DUE_BUFFER_MINUTES, DUE_BUFFER_SHARE, LONGEST_DUE_BUFFER_MINUTES = 15.0, 0.12, 150.0
"""Under a standing limit a search aims this far before due dates, as holds slow the floor."""
FURTHEST_CURTAILMENT_MINUTES = 3 * 1440
"""The prediction is stretched to cover curtailments up to here."""
FRESH_RUNS_A_STEP = 150
"""How many runs one prediction works out anew after learning. The others wait their turn."""
UNSETTLED_SECONDS = 2 * 3600
"""For this long after a hold, starts will change again, so they are published only when near."""
LEAD_SECONDS = 480
"""Meanwhile, a start that only waits for other work may come this much sooner than planned."""
KEPT_START_SECONDS = 300
"""Meanwhile too, a published start stays while it is this near to the plan's."""
PULLED_SHARE = 0.5
"""A far start that has to come forward then does so by this share of the time until it, too."""
ROUTINE_FACTOR = 3
"""A search that only tidies up after holds waits this many times `replan_minutes`."""
REPRICED_CHANGE_MINUTES = 5
"""After new prices, changing a start must gain as much as shifting it by this long costs."""
SEARCH_PATIENCE_SECONDS = 3
"""When a search overruns by this much, new work is given starts without it."""
ACCEPTED_QUANTILE = 0.9
"""Of the demand that a search has accepted, which the guard then defends."""

# Batteries and pausable loads

LEVER_TRUST = 0.8
"""The guard counts on this share of what they can give, as they answer only what has been read."""
LEVER_SPREAD_MINUTES = 60
"""It takes a battery's charge to be spread over this long, which most runs do not outlast."""
LEVER_CAUTION = 0.5
"""The fast loop expects the jobs' load this many standard deviations high."""
SMOOTHING_SECONDS = 90
"""It averages the main meter over this long, so as not to follow each thermostat."""
PRESENT_LOAD_SECONDS = 300
"""For this long it takes the present load to last, and beyond that goes by the jobs."""

# Switching

REST_SECONDS = 300
"""The rest that a meter must show before a turn-off."""
HIDDEN_RUN_SECONDS = 3600
"""How far back a rise on the main meter may be a run that a slow meter hides."""
SWITCHING_SECONDS = 600
"""How long a machine that has accepted a turn-off may take to show that it is off."""
WAKING_SECONDS = 300
"""How long after it should be warm a machine may take to show that it is on."""
UNANSWERED_SECONDS = 1800
"""How long a machine that did not obey is left alone."""
MOST_WAKES = 3
UNSURE_OFF_SECONDS = 2 * 3600
"""The longest turn-off in working hours where meters drop out, as we may lose the right to wake."""

# Alerts

FADED_STEPS = 10
"""A risk that we did not remove ourselves must be gone for this many steps before it clears."""
STAYING_SHARE = 0.5
"""An open risk stays so down to this share of the level that raised it."""
SURPRISE_SHARE = 0.35
"""A rise by this share of the demand limit is looked at at once."""
TOGETHER_SECONDS = 120
"""Meters that fall silent within this have one cause."""
DROP_OUT_SECONDS, DROP_OUTS_CALM_SECONDS = 1800, 86_400
"""Shorter silences that keep coming are one incident, which ends after this much calm."""
UNNAMED_SECONDS = 600
"""Someone is asked to name work that has gone on for this long."""
STOPPED_SECONDS = 1800
"""Someone is asked about a run that has stood still, or doubtful work, after this long."""
WAITING_SECONDS, IDLE_WAITING_SECONDS = 3600, 4 * 3600
"""Working time after which ready work is reported: when it waits for a person, or for anything."""

# The utility meter's sync pulse

PULSE_JITTER_SECONDS = 3
"""A polled pulse is seen up to this late, so a smaller difference moves no interval."""
PULSE_KEPT_SECONDS = 86_400
"""After so long without a pulse, the intervals follow the clock again."""
