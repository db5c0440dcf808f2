# Run with `promtool test rules`. Each case has a time at which its alert must not fire yet, and one at which it must.
# The region `good` comes near the fault, and must never fire.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: a daemon stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="tfo", instance="a"}', values: 1x30}
      - {series: 'up{job="tfo", instance="b"}', values: 1x4 0x25}
    alert_rule_test:
      - {alertname: TfoDown, eval_time: 5m}
      - alertname: TfoDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: tfo, instance: b, severity: critical}
            exp_annotations: {summary: A daemon cannot be scraped.}

  - name: no daemon is found at all
    interval: 1m
    input_series:
      - {series: 'up{job="tfo", instance="a"}', values: 1x4 stale}
    alert_rule_test:
      - {alertname: TfoDown, eval_time: 4m}
      - alertname: TfoDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: tfo, severity: critical}
            exp_annotations: {summary: A daemon cannot be scraped.}

  - name: a standby is fine while another daemon serves
    interval: 1m
    input_series:
      - {series: 'tfo_region_owned{region="good", instance="a"}', values: 1x30}
      - {series: 'tfo_region_owned{region="good", instance="b"}', values: 0x30}
      - {series: 'tfo_region_owned{region="bad", instance="a"}', values: 0x30}
    alert_rule_test:
      - {alertname: TfoRegionUnserved, eval_time: 4m}
      - alertname: TfoRegionUnserved
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: No daemon serves the region.}

  - name: a short break is fine
    interval: 1m
    input_series:
      - {series: 'tfo_transport_connected{region="good", transport="kafka"}', values: 1 1 0 1x30}
      - {series: 'tfo_transport_connected{region="bad", transport="kafka"}', values: 1 1 0x30}
    alert_rule_test:
      - {alertname: TfoDisconnected, eval_time: 3m}
      - alertname: TfoDisconnected
        eval_time: 5m
        exp_alerts:
          - exp_labels: {region: bad, transport: kafka, severity: critical}
            exp_annotations: {summary: A broker or Redis is out of reach.}

  - name: one failed write is fine
    interval: 1m
    input_series:
      - {series: 'tfo_store_failures_total{region="good"}', values: 0 1x30}
      - {series: 'tfo_store_failures_total{region="bad"}', values: 0+5x30}
    alert_rule_test:
      - {alertname: TfoStoreFailing, eval_time: 2m}
      - alertname: TfoStoreFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: The state cannot be stored.}

  - name: a long period is allowed for
    interval: 1m
    input_series:
      - {series: 'tfo_last_cycle_timestamp_seconds{region="good"}', values: 0x30}
      - {series: 'tfo_cycle_period_seconds{region="good"}', values: 300x30}
      - {series: 'tfo_last_cycle_timestamp_seconds{region="bad"}', values: 0+60x3 180x30}
      - {series: 'tfo_cycle_period_seconds{region="bad"}', values: 10x30}
    alert_rule_test:
      - {alertname: TfoCyclesStopped, eval_time: 5m}
      - alertname: TfoCyclesStopped
        eval_time: 7m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: No planning cycle has ended lately.}

  - name: a region that had no fleet may be silent
    interval: 1m
    input_series:
      - {series: 'tfo_messages_total{region="good", kind="position"}', values: 5x30}
      - {series: 'tfo_vehicles{region="good"}', values: 1x30}
      - {series: 'tfo_messages_total{region="bad", kind="position"}', values: 0+600x5 3000x30}
      - {series: 'tfo_vehicles{region="bad"}', values: 100x6 0x30}
    alert_rule_test:
      - {alertname: TfoNoPositions, eval_time: 8m}
      - alertname: TfoNoPositions
        eval_time: 12m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: A fleet that was reporting has gone silent.}

  - name: one in a hundred is fine, and one in ten is not
    interval: 1m
    input_series:
      - {series: 'tfo_messages_total{region="good", kind="position"}', values: 0+1000x30}
      - {series: 'tfo_messages_total{region="bad", kind="position"}', values: 0+1000x30}
      - {series: 'tfo_messages_refused_total{region="good", kind="position", cause="invalid"}', values: 0+10x30}
      - {series: 'tfo_messages_refused_total{region="bad", kind="position", cause="invalid"}', values: 0+100x30}
    alert_rule_test:
      - {alertname: TfoMessagesRefused, eval_time: 9m}
      - alertname: TfoMessagesRefused
        eval_time: 13m
        exp_alerts:
          - exp_labels: {region: bad, kind: position, severity: warning}
            exp_annotations: {summary: Many messages are refused.}

  - name: a feed that sometimes works is fine
    interval: 1m
    input_series:
      - {series: 'tfo_feed_polls_total{region="good", feed="works", result="failed"}', values: 0+1x30}
      - {series: 'tfo_feed_polls_total{region="good", feed="works", result="ok"}', values: 0+1x30}
      - {series: 'tfo_feed_polls_total{region="bad", feed="works", result="failed"}', values: 0+1x30}
    alert_rule_test:
      - {alertname: TfoFeedFailing, eval_time: 5m}
      - alertname: TfoFeedFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {region: bad, feed: works, severity: warning}
            exp_annotations: {summary: A feed cannot be read.}

  - name: a single overrun is fine
    interval: 1m
    input_series:
      - {series: 'tfo_cycle_seconds_count{region="good"}', values: 0+6x30}
      - {series: 'tfo_cycle_seconds_count{region="bad"}', values: 0+6x30}
      - {series: 'tfo_cycle_overruns_total{region="good"}', values: 0 0 0 1x30}
      - {series: 'tfo_cycle_overruns_total{region="bad"}', values: 0+2x30}
    alert_rule_test:
      - {alertname: TfoCyclesOverrun, eval_time: 5m}
      - alertname: TfoCyclesOverrun
        eval_time: 8m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Cycles take longer than their budget.}

  - name: the median counts
    interval: 1m
    input_series:
      - {series: 'tfo_position_age_seconds_bucket{region="good", le="20.0"}', values: 0+90x30}
      - {series: 'tfo_position_age_seconds_bucket{region="good", le="60.0"}', values: 0+100x30}
      - {series: 'tfo_position_age_seconds_bucket{region="good", le="+Inf"}', values: 0+100x30}
      - {series: 'tfo_position_age_seconds_bucket{region="bad", le="20.0"}', values: 0+10x30}
      - {series: 'tfo_position_age_seconds_bucket{region="bad", le="60.0"}', values: 0+100x30}
      - {series: 'tfo_position_age_seconds_bucket{region="bad", le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - {alertname: TfoPositionsLate, eval_time: 5m}
      - alertname: TfoPositionsLate
        eval_time: 8m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Positions are old when they are applied.}

  - name: catching up after a break is fine
    interval: 1m
    input_series:
      - {series: 'tfo_messages_shed_total{region="good"}', values: 0 90000x30}
      - {series: 'tfo_messages_shed_total{region="bad"}', values: 0+500x30}
    alert_rule_test:
      - {alertname: TfoShedding, eval_time: 9m}
      - alertname: TfoShedding
        eval_time: 13m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Positions are dropped under load.}

  - name: one slow closure of two is too many
    interval: 1m
    input_series:
      - {series: 'tfo_closure_to_route_seconds_count{region="good"}', values: 0 1x4 2x30}
      - {series: 'tfo_closure_to_route_seconds_count{region="bad"}', values: 0 1x4 2x30}
      - {series: 'tfo_closure_to_route_seconds_bucket{region="good", le="2.0"}', values: 0 1x4 2x30}
      - {series: 'tfo_closure_to_route_seconds_bucket{region="bad", le="2.0"}', values: 0 1x30}
    alert_rule_test:
      - {alertname: TfoClosuresSlow, eval_time: 4m}
      - alertname: TfoClosuresSlow
        eval_time: 8m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Routes around incidents take over 2 s.}

  - name: a solver that was never set up is fine
    interval: 1m
    input_series:
      - {series: 'tfo_solver_fallbacks_total{region="good", solver="hybrid", cause="not_configured"}', values: 0+6x30}
      - {series: 'tfo_solver_fallbacks_total{region="bad", solver="hybrid", cause="auth"}', values: 0+6x30}
    alert_rule_test:
      - {alertname: TfoSolverFallingBack, eval_time: 14m}
      - alertname: TfoSolverFallingBack
        eval_time: 18m
        exp_alerts:
          - exp_labels: {region: bad, solver: hybrid, severity: warning}
            exp_annotations: {summary: A solver keeps failing.}

  - name: a few seconds on an empty road are fine
    interval: 1m
    input_series:
      - {series: 'tfo_plan_cost_seconds{region="good", plan="chosen"}', values: 40x30}
      - {series: 'tfo_plan_cost_seconds{region="good", plan="shortest"}', values: 10x30}
      - {series: 'tfo_plan_cost_seconds{region="bad", plan="chosen"}', values: 9000x30}
      - {series: 'tfo_plan_cost_seconds{region="bad", plan="shortest"}', values: 8000x30}
    alert_rule_test:
      - {alertname: TfoNotHelping, eval_time: 14m}
      - alertname: TfoNotHelping
        eval_time: 16m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: The plan costs more than fastest routes would.}

  - name: a region that was stuck is reported after its restart too
    interval: 1m
    input_series:
      - {series: 'tfo_region_stuck{region="good"}', values: 0x30}
      - {series: 'tfo_region_stuck{region="bad"}', values: 0x4 1 0x20}
    alert_rule_test:
      - {alertname: TfoStuck, eval_time: 4m}
      - alertname: TfoStuck
        eval_time: 9m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: A region's work is or was stuck.}

  - name: a message is set aside before the first scrape
    interval: 1m
    input_series:
      - {series: 'tfo_poison_messages_total{region="good"}', values: 0x50}
      - {series: 'tfo_poison_messages_total{region="bad"}', values: _x4 1x50}
    alert_rule_test:
      - {alertname: TfoPoisonMessage, eval_time: 40m}
      - alertname: TfoPoisonMessage
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: A message that ended the daemon twice was set aside.}

  - name: a closed district is fine
    interval: 1m
    input_series:
      - {series: 'tfo_cut_off_ratio{region="good", of="roads"}', values: 0.15x30}
      - {series: 'tfo_cut_off_ratio{region="bad", of="fleet"}', values: 0x4 0.6x20}
    alert_rule_test:
      - {alertname: TfoMuchCutOff, eval_time: 4m}
      - alertname: TfoMuchCutOff
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: Closures cut off a fifth of the roads or of the fleet.}

  - name: a closed road is gone from the map
    interval: 1m
    input_series:
      - {series: 'tfo_incidents_unfit{region="good"}', values: 0x30}
      - {series: 'tfo_incidents_unfit{region="bad"}', values: 0x4 1x20}
    alert_rule_test:
      - {alertname: TfoIncidentsUnfit, eval_time: 4m}
      - alertname: TfoIncidentsUnfit
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: An incident does not fit the new map.}

  - name: the weekly map is damaged
    interval: 1m
    input_series:
      - {series: 'tfo_map_refused{region="good"}', values: 0x30}
      - {series: 'tfo_map_refused{region="bad"}', values: 0x4 1x20}
    alert_rule_test:
      - {alertname: TfoMapRefused, eval_time: 4m}
      - alertname: TfoMapRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: A new map was refused.}

  - name: arrival times drift, and a few bad trips are no drift
    interval: 1m
    input_series:
      - {series: 'tfo_promised_trips_total{region="good"}', values: 0+2x180}
      - {series: 'tfo_promised_trip_seconds_total{region="good"}', values: 0+1000x180}
      - {series: 'tfo_arrival_error_seconds_total{region="good"}', values: 0+230x180}
      - {series: 'tfo_arrival_error_ratio{region="good"}', values: 0.15x180}
      - {series: 'tfo_promised_trips_total{region="quiet"}', values: 0+0.2x180}
      - {series: 'tfo_promised_trip_seconds_total{region="quiet"}', values: 0+100x180}
      - {series: 'tfo_arrival_error_seconds_total{region="quiet"}', values: 0+60x180}
      - {series: 'tfo_arrival_error_ratio{region="quiet"}', values: 0.15x180}
      - {series: 'tfo_promised_trips_total{region="bad"}', values: 0+2x180}
      - {series: 'tfo_promised_trip_seconds_total{region="bad"}', values: 0+1000x180}
      - {series: 'tfo_arrival_error_seconds_total{region="bad"}', values: 0+150x60 9400+400x119}
      - {series: 'tfo_arrival_error_ratio{region="bad"}', values: 0.15x180}
    alert_rule_test:
      - {alertname: TfoArrivalErrorDrifting, eval_time: 100m}
      - alertname: TfoArrivalErrorDrifting
        eval_time: 130m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Arrival times are further out than usual.}

  - name: a vehicle that is soon freed or routed is the desk's matter
    interval: 1m
    input_series:
      - {series: 'tfo_alerts_open{region="good", kind="at_closure"}', values: 1x3 0x30}
      - {series: 'tfo_alerts_open{region="bad", kind="at_closure"}', values: 1x30}
      - {series: 'tfo_alerts_open{region="good", kind="no_route"}', values: 2x10 0x30}
      - {series: 'tfo_alerts_open{region="bad", kind="no_route"}', values: 2x30}
    alert_rule_test:
      - {alertname: TfoVehicleAtClosure, eval_time: 4m}
      - alertname: TfoVehicleAtClosure
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: critical}
            exp_annotations: {summary: A vehicle is at a closure and cannot turn back.}
      - {alertname: TfoVehiclesWithoutRoute, eval_time: 14m}
      - alertname: TfoVehiclesWithoutRoute
        eval_time: 16m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Vehicles have no route to a stop.}

  - name: many means both a number and a share of the fleet
    interval: 1m
    input_series:
      - {series: 'tfo_vehicles{region="small"}', values: 5x30}
      - {series: 'tfo_vehicles{region="large"}', values: 5000x30}
      - {series: 'tfo_vehicles{region="bad"}', values: 50x30}
      - {series: 'tfo_alerts_open{region="small", kind="stuck"}', values: 4x30}
      - {series: 'tfo_alerts_open{region="large", kind="stuck"}', values: 20x30}
      - {series: 'tfo_alerts_open{region="bad", kind="stuck"}', values: 20x30}
      - {series: 'tfo_alerts_open{region="small", kind="silent"}', values: 4x30}
      - {series: 'tfo_alerts_open{region="large", kind="silent"}', values: 20x30}
      - {series: 'tfo_alerts_open{region="bad", kind="silent"}', values: 20x30}
      - {series: 'tfo_alerts_open{region="small", kind="late"}', values: 4x30}
      - {series: 'tfo_alerts_open{region="large", kind="late"}', values: 20x30}
      - {series: 'tfo_alerts_open{region="bad", kind="late"}', values: 20x30}
    alert_rule_test:
      - {alertname: TfoManyStuck, eval_time: 4m}
      - alertname: TfoManyStuck
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Many vehicles are stuck.}
      - {alertname: TfoManySilent, eval_time: 4m}
      - alertname: TfoManySilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Many vehicles with a trip have stopped reporting.}
      - {alertname: TfoManyLate, eval_time: 14m}
      - alertname: TfoManyLate
        eval_time: 16m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Many vehicles will miss their promised times.}

  - name: a busy fleet misses a few stops
    interval: 1m
    input_series:
      - {series: 'tfo_alerts_total{region="good", kind="missed_stop"}', values: 0+1x60}
      - {series: 'tfo_promised_trips_total{region="good"}', values: 0+100x60}
      - {series: 'tfo_alerts_total{region="bad", kind="missed_stop"}', values: 0+1x60}
      - {series: 'tfo_promised_trips_total{region="bad"}', values: 0+5x60}
    alert_rule_test:
      - {alertname: TfoStopsMissed, eval_time: 5m}
      - alertname: TfoStopsMissed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {region: bad, severity: warning}
            exp_annotations: {summary: Vehicles often go past their stops.}
