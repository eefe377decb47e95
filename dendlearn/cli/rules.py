"""`dendlearn rules`."""

from itertools import groupby


def rules() -> None:
    """List the built-in plasticity rules.

    The first for each model is its default. Give a name to 'dendlearn train' as --rule.

    \b
    Example:
      dendlearn rules
    """
    from dendlearn.plasticity.rules.catalog import built_in_rules

    for models, named in groupby(built_in_rules().items(), lambda item: item[1].models):
        print(f"For --model {', '.join(models)}:")
        for name, kind in named:
            print(f"  {name:<19}{kind.names[name]}")
