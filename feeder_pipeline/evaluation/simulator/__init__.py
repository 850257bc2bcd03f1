"""Simulated feeders and relays, with the truth kept beside the damage."""

from feeder_pipeline.evaluation.simulator.damage import Damage
from feeder_pipeline.evaluation.simulator.files import simulate_study
from feeder_pipeline.evaluation.simulator.fleet import SimulatedFeeder, simulate_fleet, simulate_truth

__all__ = ["Damage", "SimulatedFeeder", "simulate_fleet", "simulate_study", "simulate_truth"]
