"""The paper's network: one log-sigmoid layer and 24 linear outputs."""

import threading
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from feeder_pipeline.arrays import Floats

ITERATIONS = 300
# Warning filters belong to the process, so two threads must not swap them at once.
_TRAINING = threading.Lock()


@dataclass(frozen=True)
class Network:
    """Bare weights: a day-by-day forecast would spend most of its time in scikit-learn's input checks."""

    weights: list[Floats]
    biases: list[Floats]
    centre: float
    spread: float

    def predict(self, lags: Floats, conditions: Floats) -> Floats:
        inputs = np.hstack([(lags - self.centre) / self.spread, conditions])
        hidden = expit(inputs @ self.weights[0] + self.biases[0])
        return (hidden @ self.weights[1] + self.biases[1]) * self.spread + self.centre


def fit_network(
    lags: Floats, conditions: Floats, targets: Floats, *, neurons: int, penalty: float
) -> Network:
    """Each argument has a row for each day. Load is standardised, so its unit does not matter."""
    centre, spread = float(targets.mean()), float(targets.std()) or 1.0
    model = MLPRegressor(
        hidden_layer_sizes=(neurons,),
        activation="logistic",
        solver="lbfgs",
        alpha=penalty,
        max_iter=ITERATIONS,
        random_state=0,
    )
    # Stopping at the limit of iterations is meant.
    with _TRAINING, warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(np.hstack([(lags - centre) / spread, conditions]), (targets - centre) / spread)
    return Network(model.coefs_, model.intercepts_, centre, spread)
