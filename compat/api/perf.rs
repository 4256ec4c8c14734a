paths! { perf: Axis, BENCHES, Bench, Comparison, Figure, Goal, GraphTest, Machine, Origin, Report,
    Series, Settings, Style, Suite, evaluation, workload }
paths! { perf::evaluation: Evaluation, Experiment, Progress, command_line }
paths! { perf::workload: EGRESSES, FRAME_LENGTH, Flow, RuleSet, egress, flows, with_locality,
    write_capture }
fields! { perf::Axis: label, log }
methods! { perf::Axis: linear(String), log(String) }
fields! { perf::Bench: name, about, suite }
items! { perf::Bench: run }
fields! { perf::Comparison: work, against, ratio, spread, values, unit, goal }
items! { perf::Comparison: is_met }
fields! { perf::Figure: title, caption, style, x, y, series }
items! { perf::Figure: svg }
methods! { perf::Figure: new(String, _, _), bars(String, &[&'static str], _), caption(_, String),
    with(_, String, _, Vec<(f64, f64)>), cdf(String, _) }
variants! { perf::Goal: AtLeast, AtMost }
items! { perf::Goal: attainment }
fields! { perf::GraphTest: definitions, sizes, port, flows, traffic, trial, loss, descriptors }
fields! { perf::Machine: cpu, cores, kernel, hugepages }
variants! { perf::Origin: Measured, Simulated, Modelled, Paper }
fields! { perf::Report: machine, seed, ratio, results, missing, notes, figures, latencies, keys }
items! { perf::Report: plot }
methods! { perf::Report: key(_, _, u32) }
fields! { perf::Series: name, origin, points }
fields! { perf::Settings: detent, fastclick, rules, pcap, topologies, graph, graph_test, quick,
    glance, packets, rounds, turn, seed }
items! { perf::Settings: usual_rounds }
variants! { perf::Style: Lines, Bars }
variants! { perf::Suite: Speed, Papers, Alone }
fields! { perf::evaluation::Evaluation: command, experiments, took }
items! { perf::evaluation::Evaluation: prepare, write, run, of_one, json }
fields! { perf::evaluation::Experiment: bench, command, took }
items! { perf::evaluation::Experiment: absence, targets }
variants! { perf::evaluation::Progress: Began, Ended }
fields! { perf::workload::Flow: key, frame }
fields! { perf::workload::RuleSet: name, module }
items! { perf::workload::RuleSet: generated, read, access_list, pipeline }
