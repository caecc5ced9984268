"""Minimax rates, risk bounds and concentration inequalities."""

from bayespp.theory._concentration import excess_bound, log_mgf_bound, tail_bound, tail_deviation
from bayespp.theory._cyclic import cyclic_slope_moments, cyclic_trend_moments
from bayespp.theory._minimax import Smoothness, minimax_rate, minimax_slope, oracle_dimension
from bayespp.theory._wavelet import wavelet_best_level, wavelet_bias_bound, wavelet_variance_bound

__all__ = [
    "Smoothness",
    "cyclic_slope_moments",
    "cyclic_trend_moments",
    "excess_bound",
    "log_mgf_bound",
    "minimax_rate",
    "minimax_slope",
    "oracle_dimension",
    "tail_bound",
    "tail_deviation",
    "wavelet_best_level",
    "wavelet_bias_bound",
    "wavelet_variance_bound",
]
