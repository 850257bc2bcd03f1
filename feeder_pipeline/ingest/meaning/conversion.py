"""From the cells of a column or tag to values in the channel's unit."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeder_pipeline.arrays import Floats
from feeder_pipeline.ingest.meaning import words as w
from feeder_pipeline.ingest.meaning.labels import Label
from feeder_pipeline.ingest.tables.missing_setting import missing_setting
from feeder_pipeline.ingest.tables.numbers import Numbers, read_numbers, split_units
from feeder_pipeline.ingest.tables.table import Table
from feeder_pipeline.study.channels import Quantity
from feeder_pipeline.study.file_settings import DecimalMark
from feeder_pipeline.study.units import UNITS, Unit, unit_of_channels

# Between these, a voltage without a unit could be a VT's secondary in V or a subtransmission line in kV.
SURELY_KV_BELOW, SURELY_V_ABOVE = 50, 200
SURELY_PER_CENT_ABOVE = 5
_LEAD_OR_LAG = {"lag": 1, "ind": 1, "i": 1, "lead": -1, "cap": -1, "c": -1}


def unit_in_cells(column: pa.Array) -> Unit | None:
    """The first unit that a cell carries."""
    return next((UNITS[name] for name in split_units(column)[1].to_pylist() if name in UNITS), None)


class Converter:
    """Converts one column or tag. If nothing states its unit, its first values must leave no doubt."""

    def __init__(self, table: Table, name: str, label: Label) -> None:
        self._table, self._name, self._label = table, name, label
        self.unit = label.unit
        settings, quantity = table.source.settings, label.quantity
        self._ratio = (
            settings.ct_ratio if quantity not in (Quantity.VOLTAGE, Quantity.POWER_FACTOR) else 1
        ) * (settings.vt_ratio if quantity not in (Quantity.CURRENT, Quantity.POWER_FACTOR) else 1)
        is_turned = quantity is Quantity.POWER_FACTOR and settings.power_factor_sign == "lagging"
        self._ratio *= -1 if is_turned or label.words & w.EXPORT else 1

    def read(self, column: pa.Array, decimal: DecimalMark) -> Numbers:
        numbers, own_factors = read_numbers(column, decimal=decimal), None
        if numbers.words:
            numbers, own_factors = self._with_units(column, decimal)
        values, invalid = numbers.values, numbers.invalid
        if codes := self._table.source.settings.no_value:
            is_code = np.isin(values, codes)
            values, invalid = np.where(is_code, np.nan, values), invalid | is_code
        self.unit = self.unit or self._unit_by_size(values)
        factor = self.unit.factor if self.unit else 1
        if own_factors is not None or factor * self._ratio != 1:
            factors = factor if own_factors is None else np.where(own_factors == 0, factor, own_factors)
            # Rounded, so that 9.86701 MW is 9867.01 kW, as another export of the same reading has it.
            values = np.round(values * factors * self._ratio, 9)
        return Numbers(values, invalid, numbers.words)

    def _with_units(self, column: pa.Array, decimal: DecimalMark) -> tuple[Numbers, Floats]:
        """Also the factor of each cell's own unit: 0 where it has none."""
        bare, suffixes = split_units(column)
        encoded = suffixes.dictionary_encode()
        factors = np.array([self._factor_of(name) for name in encoded.dictionary.to_pylist()], float)
        factors = factors[encoded.indices.to_numpy()]
        cells = pc.if_else(np.isnan(factors), column, bare)
        return read_numbers(cells, decimal=decimal), np.nan_to_num(factors)

    def _factor_of(self, suffix: str) -> float:
        if self._label.quantity is Quantity.POWER_FACTOR and suffix in _LEAD_OR_LAG:
            return _LEAD_OR_LAG[suffix]
        unit, is_energy = UNITS.get(suffix), bool(self.unit and self.unit.is_energy)
        if unit and unit.quantity is self._label.quantity and unit.is_energy == is_energy:
            return unit.factor
        return np.nan if suffix else 0

    def _unit_by_size(self, values: Floats) -> Unit | None:
        quantity, sizes = self._label.quantity, np.abs(values[np.abs(values) > 0])
        if quantity is Quantity.CURRENT or not len(sizes):
            return UNITS["a"] if quantity is Quantity.CURRENT else None
        typical = float(np.quantile(sizes, 0.75))
        if quantity is Quantity.POWER_FACTOR:
            unit = UNITS["%" if SURELY_PER_CENT_ABOVE < typical <= 100 else "pu"]
        elif SURELY_KV_BELOW <= typical * self._ratio <= SURELY_V_ABOVE:
            problem = (
                f"nothing in the file tells whether {self._name!r}, at about {typical:.4g}, is in V or kV."
            )
            raise missing_setting(
                self._table.source, problem, *(f'units = {{ voltage = "{u}" }}' for u in ("V", "kV"))
            )
        else:
            unit = UNITS["kv" if typical * self._ratio < SURELY_KV_BELOW else "v"]
        remark = f"The {quantity.label} has no unit. Going by its size, it was read in {unit.name}."
        if (
            unit != unit_of_channels(quantity) or quantity is Quantity.VOLTAGE
        ) and remark not in self._table.remarks:
            self._table.remarks.append(remark)
        return unit
