"""Optimal control against one plain CasADi solve, and the cost of a plan for a fit. All are CPU times on one core.

The plain solve is multiple shooting with one RK4 step on each of 800 intervals of constant control, from the middle
of the bounds. It includes building the problem. Ours includes the checks, with the model already compiled.
usage: python benchmarks/control.py [models] [draws] [lagos]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import casadi as ca
import numpy as np
from analysis import least_cpu

import pipeline
from pipeline.control.direct.library import translate
from pipeline.control.statement.read import read_problem
from pipeline.model.overrides import changed
from pipeline.parallel.cores import single_threaded_blas, use_cores
from pipeline.workflows.control.statements import model_statement

PROBLEMS = Path(__file__).parents[1] / "tests" / "fixtures" / "control_problems"
INTERVALS = 800
# The file, what is changed in it, and the known cost.
CASES = [
    ("seir_vaccination", {}, 13.3967),
    ("seir_vaccination", {"c": 0.001}, 24.1857),
    ("three_controls", {}, 763539),
    ("bang_bang", {}, 79221.7),
    ("capacity", {}, 50.1592),
]


def plain(problem):
    """States are divided by the population, and the cost by that of the start."""
    model, step = problem.model, problem.span / INTERVALS
    initial = model.evaluator(model.state(model.initial))({})
    people, n, m = sum(initial), len(initial), len(problem.controls)
    x, u = ca.SX.sym("x", n), ca.SX.sym("u", m)
    names = [*model.compartments, *(control.forcing for control in problem.controls)]
    symbols = dict(zip(names, ca.vertsplit(ca.vertcat(people * x, u)), strict=True))
    rates = translate(model.inline([*model.net_rates().values(), problem.cost]), symbols)
    f = ca.Function("f", [x, u], [ca.vertcat(rates[:n] / people, rates[n])])
    k1 = f(x, u)
    k2 = f(x + step / 2 * k1[:n], u)
    k3 = f(x + step / 2 * k2[:n], u)
    k4 = f(x + step * k3[:n], u)
    change = step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    advance = ca.Function("advance", [x, u], [x + change[:n], change[n]])
    lower, upper = np.transpose([(control.lower, control.upper) for control in problem.controls])
    start, middle = np.array(initial) / people, np.tile((lower + upper)[:, None] / 2, INTERVALS)
    path, costs = advance.mapaccum(INTERVALS)(start, middle)
    size = float(ca.sum2(costs))

    opti = ca.Opti()
    states, controls = opti.variable(n, INTERVALS + 1), opti.variable(m, INTERVALS)
    ends, costs = advance.map(INTERVALS)(states[:, :-1], controls)
    opti.minimize(ca.sum2(costs) / size)
    opti.subject_to([states[:, 0] == start, states[:, 1:] == ends])
    for i in range(m):
        opti.subject_to(opti.bounded(lower[i], controls[i, :], upper[i]))
    for limit in problem.limits:
        opti.subject_to(states[model.compartments.index(limit.text), :] <= limit.most / people)
    opti.set_initial(states, ca.horzcat(start, path))
    opti.set_initial(controls, middle)
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, {"print_level": 0, "sb": "yes"})
    return size * opti.solve().value(opti.f)


def models():
    for label, changes, known in CASES:
        model = changed(PROBLEMS / f"{label}.toml", changes)
        problem = read_problem(model_statement(model, None))
        ours, theirs = least_cpu(lambda m=model: pipeline.optimize(m)), least_cpu(lambda p=problem: plain(p))
        errors = [abs(cost / known - 1) for cost in (pipeline.optimize(model)["cost"], plain(problem))]
        print(
            f"{label} {changes or ''}: {ours:.2f} s against {theirs:.2f} s, a ratio of {ours / theirs:.2f}. "
            f"The costs are off by {errors[0]:.0e} and {errors[1]:.0e}."
        )


def draws():
    fit, seconds = pipeline.fit("lagos"), {}
    pipeline.optimize(fit, draws=4)
    for count in 20, 50, 100, 200:
        began = time.process_time()
        pipeline.optimize(fit, draws=count)
        seconds[count] = time.process_time() - began
        print(f"{count} draws: {seconds[count]:.1f} s, which is {seconds[count] / seconds[20]:.1f} times that of 20")


def command_cpu(folder, *arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "pipeline", *arguments], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def lagos():
    """Whole commands, with their imports, figures and reports."""
    with tempfile.TemporaryDirectory() as folder:
        fit = command_cpu(folder, "fit", "lagos")
        for more in (), ("--strategies",):
            plan = command_cpu(folder, "optimize", "lagos", *more)
            print(f"optimize lagos {' '.join(more)}: {plan:.1f} s, {plan / fit:.2f} times the {fit:.1f} s of fit lagos")


if __name__ == "__main__":
    with use_cores(1), single_threaded_blas():
        for part in models, draws, lagos:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
