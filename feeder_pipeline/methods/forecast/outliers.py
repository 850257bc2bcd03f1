"""Outliers by principal components (section 3.3). The paper names the method and gives no details."""

from dataclasses import dataclass

import numpy as np

from feeder_pipeline.arrays import Floats, Mask
from feeder_pipeline.methods.forecast.hourly import HOURS

COMPONENTS = 5
MAX_OUTLIERS_A_DAY = 4
# Of the mean load. Keeps a very regular load from turning every ripple into an outlier.
LEAST_DEVIATION = 0.01


@dataclass(frozen=True)
class DayShapes:
    basis: Floats
    """Hours by shapes. It spans the mean day and a constant, so a gain or an offset is no outlier."""
    deviation: float
    usual_level: float

    @classmethod
    def fit(cls, days: Floats) -> "DayShapes":
        mean = days.mean(axis=0)
        components = np.linalg.svd(days - mean, full_matrices=False).Vh[:COMPONENTS]
        basis = np.linalg.qr(np.column_stack([np.ones(HOURS), mean, *components])).Q
        level = float(np.abs(days).mean())
        residual = days - days @ basis @ basis.T
        return cls(basis, max(float(residual.std()), LEAST_DEVIATION * level), level)

    def find_outliers(self, day: Floats, *, deviations: float) -> Mask:
        """Take out the hour that fits worst and fit again, until the rest fit.

        A day with more than a few such hours has a new shape rather than outliers, and is kept whole.
        """
        outliers = np.zeros(HOURS, bool)
        for _ in range(MAX_OUTLIERS_A_DAY + 1):
            hours = np.flatnonzero(~np.isnan(day) & ~outliers)
            if len(hours) < 2 * self.basis.shape[1]:
                break
            basis = np.linalg.qr(self.basis[hours]).Q
            freedom = np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
            misfit = np.abs(day[hours] - basis @ (basis.T @ day[hours])) / np.sqrt(freedom)
            scale = max(float(np.median(np.abs(day[hours]))) / self.usual_level, 1.0)
            if misfit.max() <= deviations * self.deviation * scale:
                return outliers
            outliers[hours[misfit.argmax()]] = True
        return np.zeros(HOURS, bool)
