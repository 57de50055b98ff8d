"""Second-stage results for the marginaleffects package, which the extra of that name installs."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from robustlqs._util.arrays import Floats
from robustlqs._util.caller import collecting_warnings, warn
from robustlqs.design.formula.encoder import FormulaEncoder, Recipe
from robustlqs.design.formula.model_frame import ModelFrame
from robustlqs.design.formula.steps import columns_of
from robustlqs.design.tables import as_frame
from robustlqs.errors import AliasedWarning, InputError, MissingExtraError

try:
    import polars as pl
    from marginaleffects.classes import ModelAbstract, ModelVault
except ImportError as error:
    raise MissingExtraError(
        "This needs marginaleffects: pip install 'robustlqs[marginaleffects]'."
    ) from error

__all__ = ["adapt"]

# marginaleffects gives these names to columns of its results, and refuses data that have one.
_RESERVED_NAMES = {
    *("rowid", "type", "group", "term", "contrast", "estimate", "std_error", "statistic"),
    *("p_value", "s_value", "conf_low", "conf_high"),
}


def adapt(results: Any, data: Any) -> ModelAbstract:
    """Make the results of a formula's second stage a model that marginaleffects takes.

    Parameters
    ----------
    results : statsmodels results
        From ``reweighted()``, ``mm()`` or ``one_step()``, with the covariance to use.
    data : DataFrame
        The table that was fitted. Averages run over the rows of the raw fit, outliers included.
        Columns that the model does not use are there for ``by`` and ``wts``, unless
        marginaleffects could not take them.

    Returns
    -------
    marginaleffects.classes.ModelAbstract
        The first argument of ``predictions``, ``comparisons``, ``slopes`` and their averages.
    """
    design = getattr(results, "_design", None)
    if design is None or not isinstance(design.encoder, FormulaEncoder):
        raise InputError("adapt takes the reweighted(), mm() or one_step() of a formula's fit.")
    results._need_data()
    frame = as_frame(data)
    if design.positions is not None and len(frame) == design.source_size:
        frame = frame.iloc[design.positions]
    if len(frame) != len(design.x) or not np.allclose(design.new_rows(frame).x, design.x):
        raise InputError("data must be the table that was fitted, with its rows in that order.")
    recipes = design.encoder.regressors + design.encoder.offsets
    predictors = list(dict.fromkeys(name for each in recipes for name in columns_of(each.step)))
    frame = frame.assign(**{design.response_name: design.response})
    table = _table(frame, needed=[design.response_name, *predictors])
    kinds = {
        name: "character" if _marks_levels(name, frame, recipes) else _kind(table[name])
        for name in predictors
    }
    _restore_get_categories()
    vault = ModelVault(
        coef=np.array(results.params),
        coefnames=np.array(design.names),
        # marginaleffects reads only the variables' names from this, and does not know R's syntax.
        formula="~ " + " + ".join(f"`{name}`" for name in predictors),
        modeldata=table,
        package="robustlqs",
        variable_names=[design.response_name, *predictors],
        variables_type=kinds,
    )
    return _Adapter(results, vault)


def _restore_get_categories() -> None:
    """Give polars 2 back the method of polars 1 that marginaleffects 0.6 calls on every factor."""

    def get_categories(namespace: Any) -> pl.Series:
        column = pl.Series._from_pyseries(namespace._s)
        if isinstance(column.dtype, pl.Enum):
            return column.dtype.categories
        return column.drop_nulls().unique(maintain_order=True).cast(pl.String)

    methods: Any = type(pl.Series(dtype=pl.Categorical).cat)
    if "get_categories" not in vars(methods):
        methods.get_categories = get_categories


def _table(frame: pd.DataFrame, needed: list[str]) -> pl.DataFrame:
    """Convert the needed columns, and those others that marginaleffects can carry along."""
    columns: dict[str, pl.Series] = {}
    for label, column in frame.items():
        if (name := str(label)) in needed:
            columns[name] = _column(name, column)
        elif name not in _RESERVED_NAMES:
            # polars and pyarrow have many errors for mixed or unusual objects.
            with suppress(Exception):
                converted = _column(name, column)
                if not (converted.dtype.is_nested() or converted.dtype == pl.Object):
                    columns[name] = converted
    return pl.DataFrame(columns)


def _marks_levels(name: str, frame: pd.DataFrame, recipes: list[Recipe]) -> bool:
    """Tell whether a column's numbers stand for levels, as those of k in ``factor(k)`` do.

    The model then refuses a number between two of them, so it has no slope in that column.
    """
    values = np.array(frame[name].dropna().unique().tolist())
    if values.dtype.kind not in "iuf" or len(values) < 2:
        return False
    between = ModelFrame(frame.iloc[:1].assign(**{name: np.sort(values)[:2].mean()}))
    try:
        for recipe in recipes:
            if recipe.levels is not None and name in columns_of(recipe.step):
                recipe.values(between)
    except InputError:
        return True
    return False


def _column(name: str, column: pd.Series) -> pl.Series:
    """Convert a column. marginaleffects wants factors as enumerations, in the levels' order."""
    converted = pl.from_pandas(column).alias(name)
    if converted.dtype not in (pl.String, pl.Categorical):
        return converted
    levels = column.astype("category").cat.remove_unused_categories().cat.categories
    return converted.cast(pl.String).cast(pl.Enum(levels.astype(str).tolist()))


def _kind(column: pl.Series) -> str:
    if not column.dtype.is_numeric():
        return {pl.Enum: "character", pl.Boolean: "boolean"}.get(type(column.dtype), "unknown")
    if set(column.unique()) <= {0, 1}:
        return "binary"
    return "integer" if column.dtype.is_integer() else "numeric"


class _Adapter(ModelAbstract):
    def validation(self) -> None:
        """Check the names alone: the fit has checked the data, and `adapt` has typed them."""
        self.validate_coef()
        self.validate_response_name()

    def get_exog(self, newdata: pl.DataFrame) -> Floats:
        """Return the design matrix, with the offset as a last column."""
        with collecting_warnings() as issued:
            rows = self.model._design.new_rows(newdata)
        for message, category in issued:
            if category is AliasedWarning:  # marginaleffects would spread a NaN to other averages.
                raise InputError(
                    "The data cannot estimate some of the predictions that this effect needs, as "
                    "for an empty cell. Pass newdata without such rows, or drop the interaction."
                )
            warn(message, category)
        return np.column_stack(
            [rows.x, np.zeros(len(rows.x)) if rows.offset is None else rows.offset]
        )

    def get_predict(self, params: Floats, newdata: Floats) -> pl.DataFrame:
        rows = np.arange(len(newdata), dtype=np.int32)
        return pl.DataFrame({"rowid": rows, "estimate": newdata @ np.append(params, 1.0)})

    def get_vcov(self, vcov: bool | str = True) -> Floats | None:
        if vcov is False:
            return None
        results = self.model if vcov is True else self.model.get_robustcov_results(vcov)
        return np.array(results.cov_params())

    def get_df(self) -> float:
        return float(self.model._df)
