"""Short names for the long parts of a formula, as Meyer has them: a for exit rates, nu for slopes, A for factors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import sympy

from spn.symbolic.algebra import size
from spn.symbolic.present import Present

# In nodes: a part up to the first size is as short as a name, and one above the second is not worth regrouping.
_SHORT, _LONG = 4, 300


class Shorthand:
    def __init__(self, present: Present, rewards: Sequence[sympy.Expr], rates: Sequence[sympy.Expr]) -> None:
        self._present = present
        self._counts: Counter[str] = Counter()
        self._names: dict[sympy.Expr, sympy.Symbol] = {}
        # Each is in terms of the params and of the names before it.
        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}
        self._reward_symbols = [reward for reward in rewards if reward.is_Symbol]
        self._rates = {rate: self._name("a", rate) for rate in rates}

    def rate(self, rate: sympy.Expr) -> sympy.Expr:
        return self._rates[rate]

    def product(self, letter: str, expression: sympy.Expr) -> sympy.Expr:
        """A name, with a sign before it, such that the name and each sum in it are positive now."""
        factors = []
        for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(expression)):
            if base.is_Add and power.is_Integer:
                sign = -1 if self._present.value(base) < 0 else 1
                factors += [sympy.Integer(sign) ** power, self._regrouped(sign * base) ** power]
            else:
                factors.append(base**power)
        number, rest = sympy.Mul(*factors).as_coeff_Mul()
        return sympy.sign(number) * self._name(letter, abs(number) * rest)

    def spelled_out(self, expression: sympy.Expr) -> sympy.Expr:
        """In terms of the params alone."""
        while expression.free_symbols & self.definitions.keys():
            expression = expression.xreplace(self.definitions)
        return expression

    def _regrouped(self, total: sympy.Expr) -> sympy.Expr:
        """Terms collected by reward, which tends to bring the exit rates back to light."""
        if size(total) > _LONG:
            return total
        terms = []
        for reward, factor in sympy.collect(total, self._reward_symbols, evaluate=False, exact=True).items():
            sign = -1 if -factor in self._rates else 1
            terms.append(sign * reward * self._rates.get(sign * factor, sympy.factor_terms(sign * factor)))
        return sympy.Add(*terms)

    def _name(self, letter: str, expression: sympy.Expr) -> sympy.Expr:
        if size(expression) <= _SHORT:
            return expression
        if expression not in self._names:
            self._counts[letter] += 1
            name = f"{letter}_{self._counts[letter]}"
            while name in map(str, self._present.values):
                name += "_"
            self._names[expression] = symbol = sympy.Symbol(name)
            self.definitions[symbol] = expression
        return self._names[expression]
