"""The kinds of alert that the daemon and its connectors raise through the controller."""

SERVICE_ALERT_KINDS = (
    *(
        "negative_power",
        "meter_clock",
        "control_failing",
        "order_sheet",
        "supply_table",
        "ingest_worker",
    ),
    *("store_unavailable", "store_rejects", "spool_filling", "spool_full", "disk_low", "disk_full"),
    *(
        "broker_unavailable",
        "broker_refuses",
        "broker_limits",
        "second_daemon",
        "no_lease",
        "in_doubt",
    ),
    *("session_lost", "meter_ambiguous", "device_fault"),
)
