"""lab.yaml and problem files, as people type them.

`document` turns a file into a tree of text, `entry` reads values from that tree with errors that
name file, line and key, and `config` and `problem` say which keys there are.
"""

from sscd_fusion.settings.config import Config, HistorySettings, load_config
from sscd_fusion.settings.problem import load_problem, problem_errors

__all__ = ["Config", "HistorySettings", "load_config", "load_problem", "problem_errors"]
