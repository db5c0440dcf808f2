# Each alert has a row in docs/reference/monitoring.md, and a test in alerts.test.yaml.
groups:
  - name: tfo-healthy
    rules:
      - alert: TfoDown
        expr: up{job="tfo"} == 0 or absent(up{job="tfo"})
        for: 1m
        labels: {severity: critical}
        annotations: {summary: A daemon cannot be scraped.}
      - alert: TfoRegionUnserved
        expr: sum by (region) (tfo_region_owned) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: No daemon serves the region.}
      - alert: TfoDisconnected
        expr: min by (region, transport) (tfo_transport_connected) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: A broker or Redis is out of reach.}
      - alert: TfoStoreFailing
        expr: sum by (region) (rate(tfo_store_failures_total[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations: {summary: The state cannot be stored.}
      - alert: TfoCyclesStopped
        expr: time() - max by (region) (tfo_last_cycle_timestamp_seconds) > 60 + 3 * max by (region) (tfo_cycle_period_seconds)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: No planning cycle has ended lately.}
      - alert: TfoStuck
        expr: max by (region) (max_over_time(tfo_region_stuck[10m])) == 1
        labels: {severity: critical}
        annotations: {summary: A region's work is or was stuck.}
      - alert: TfoPoisonMessage
        # It counts just after a start, before the first scrape, where `increase` would see no rise.
        expr: >-
          max by (region) (tfo_poison_messages_total > 0
          unless tfo_poison_messages_total == tfo_poison_messages_total offset 30m)
        labels: {severity: critical}
        annotations: {summary: A message that ended the daemon twice was set aside.}
      - alert: TfoMuchCutOff
        expr: max by (region) (tfo_cut_off_ratio) >= 0.2
        labels: {severity: critical}
        annotations: {summary: Closures cut off a fifth of the roads or of the fleet.}
      - alert: TfoIncidentsUnfit
        expr: max by (region) (tfo_incidents_unfit) > 0
        labels: {severity: critical}
        annotations: {summary: An incident does not fit the new map.}
      - alert: TfoMapRefused
        expr: max by (region) (tfo_map_refused) == 1
        labels: {severity: warning}
        annotations: {summary: A new map was refused.}
      - alert: TfoNoPositions
        expr: >-
          sum by (region) (rate(tfo_messages_total{kind="position"}[2m])) == 0
          and max by (region) (max_over_time(tfo_vehicles[30m])) >= 10
        for: 3m
        labels: {severity: warning}
        annotations: {summary: A fleet that was reporting has gone silent.}
      - alert: TfoMessagesRefused
        expr: >-
          sum by (region, kind) (rate(tfo_messages_refused_total[5m]))
          > 0.05 * sum by (region, kind) (rate(tfo_messages_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Many messages are refused.}
      - alert: TfoFeedFailing
        expr: >-
          sum by (region, feed) (rate(tfo_feed_polls_total{result="failed"}[15m])) > 0
          unless sum by (region, feed) (rate(tfo_feed_polls_total{result!="failed"}[15m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: A feed cannot be read.}

  - name: tfo-keeping-up
    rules:
      - alert: TfoCyclesOverrun
        expr: >-
          sum by (region) (rate(tfo_cycle_overruns_total[5m]))
          > 0.1 * sum by (region) (rate(tfo_cycle_seconds_count[5m]))
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Cycles take longer than their budget.}
      - alert: TfoPositionsLate
        expr: histogram_quantile(0.5, sum by (region, le) (rate(tfo_position_age_seconds_bucket[2m]))) > 20
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Positions are old when they are applied.}
      - alert: TfoShedding
        expr: sum by (region) (rate(tfo_messages_shed_total[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Positions are dropped under load.}
      - alert: TfoClosuresSlow
        expr: >-
          sum by (region) (increase(tfo_closure_to_route_seconds_count[15m]))
          > 1.1 * sum by (region) (increase(tfo_closure_to_route_seconds_bucket{le=~"2(.0)?"}[15m]))
        labels: {severity: warning}
        annotations: {summary: Routes around incidents take over 2 s.}

  - name: tfo-helping
    rules:
      - alert: TfoSolverFallingBack
        # The default chain names solvers that most daemons lack, so their absence is no fault.
        expr: >-
          sum by (region, solver) (rate(
            tfo_solver_fallbacks_total{
              cause!~"not_configured|not_installed|too_large|no_time|paid_cap|no_gain|unchanged|stale|worse"
            }[5m]
          )) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: A solver keeps failing.}
      - alert: TfoNotHelping
        expr: >-
          sum by (region) (avg_over_time(tfo_plan_cost_seconds{plan="chosen"}[10m]))
          > 1.05 * sum by (region) (avg_over_time(tfo_plan_cost_seconds{plan="shortest"}[10m])) + 60
        for: 15m
        labels: {severity: warning}
        annotations: {summary: The plan costs more than fastest routes would.}
      - alert: TfoArrivalErrorDrifting
        # Each city has its own usual error, so the measure is that of all its kept trips.
        expr: >-
          sum by (region) (increase(tfo_arrival_error_seconds_total[1h]))
          / sum by (region) (increase(tfo_promised_trip_seconds_total[1h]))
          > 1.5 * max by (region) (tfo_arrival_error_ratio) + 0.02
          and sum by (region) (increase(tfo_promised_trips_total[1h])) >= 30
        for: 30m
        labels: {severity: warning}
        annotations: {summary: Arrival times are further out than usual.}

  # The desk answers each vehicle's alert in the console. These are for what it has left, and for faults of the whole fleet.
  - name: tfo-fleet
    rules:
      - alert: TfoVehicleAtClosure
        expr: sum by (region) (tfo_alerts_open{kind="at_closure"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: A vehicle is at a closure and cannot turn back.}
      - alert: TfoVehiclesWithoutRoute
        expr: sum by (region) (tfo_alerts_open{kind="no_route"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Vehicles have no route to a stop.}
      - alert: TfoManyStuck
        expr: sum by (region) (tfo_alerts_open{kind="stuck"}) >= 5 > 0.02 * sum by (region) (tfo_vehicles)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Many vehicles are stuck.}
      - alert: TfoManySilent
        expr: sum by (region) (tfo_alerts_open{kind="silent"}) >= 5 > 0.1 * sum by (region) (tfo_vehicles)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Many vehicles with a trip have stopped reporting.}
      - alert: TfoManyLate
        expr: sum by (region) (tfo_alerts_open{kind="late"}) >= 10 > 0.3 * sum by (region) (tfo_vehicles)
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Many vehicles will miss their promised times.}
      - alert: TfoStopsMissed
        expr: >-
          sum by (region) (increase(tfo_alerts_total{kind="missed_stop"}[1h])) >= 10
          > 0.05 * sum by (region) (increase(tfo_promised_trips_total[1h]))
        labels: {severity: warning}
        annotations: {summary: Vehicles often go past their stops.}
