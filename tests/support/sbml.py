"""Small SBML files, written by hand so that they owe nothing to our writer."""

import re

import libsbml

CORE = "http://www.sbml.org/sbml/level3/version2/core"
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
MATHML = "http://www.w3.org/1998/Math/MathML"


def math(formula):
    """MathML for a formula in libsbml's own syntax. Text that is MathML already is only wrapped."""
    if formula.startswith("<"):
        return f'<math xmlns="{MATHML}">{formula}</math>'
    return re.sub(r"<\?xml.*?\?>", "", libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)))


def document(*elements, model="", root="", after=""):
    """Each element is (the name of its list, its XML)."""
    lists = {}
    for listed, text in elements:
        lists[listed] = lists.get(listed, "") + text + "\n"
    body = "".join(f"<listOf{name}>\n{text}</listOf{name}>\n" for name, text in lists.items())
    head = f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="{CORE}" {root} level="3" version="2">\n'
    return f'{head}<model id="m" {model}>\n{body}</model>\n{after}</sbml>\n'


def compartment(size=1, name="cell"):
    return "Compartments", f'<compartment id="{name}" size="{size}" spatialDimensions="3" constant="false"/>'


def species(name, amount, amounts="false", boundary="false", extra=""):
    flags = f'hasOnlySubstanceUnits="{amounts}" boundaryCondition="{boundary}" constant="false"'
    return "Species", f'<species id="{name}" compartment="cell" initialAmount="{amount}" {flags} {extra}/>'


def parameter(name, value):
    return "Parameters", f'<parameter id="{name}" value="{value}" constant="false"/>'


def function(name, formula):
    return "FunctionDefinitions", f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def rule(kind, name, formula):
    return "Rules", f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def initial(name, formula):
    return "InitialAssignments", f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def reaction(name, reactants, products, law, reversible="false"):
    def side(tag, counts):
        references = "".join(
            f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>'
            for s, n in counts.items()
        )
        return f"<listOf{tag}>{references}</listOf{tag}>"

    body = f"{side('Reactants', reactants)}{side('Products', products)}<kineticLaw>{math(law)}</kineticLaw>"
    return "Reactions", f'<reaction id="{name}" reversible="{reversible}">{body}</reaction>'


def event(trigger, values, early="true", initially="true", persistent="true", **timing):
    parts = f'<trigger initialValue="{initially}" persistent="{persistent}">{math(trigger)}</trigger>'
    parts += "".join(f"<{tag}>{math(formula)}</{tag}>" for tag, formula in timing.items())
    sets = "".join(f'<eventAssignment variable="{n}">{math(v)}</eventAssignment>' for n, v in values.items())
    parts += f"<listOfEventAssignments>{sets}</listOfEventAssignments>"
    return "Events", f'<event useValuesFromTriggerTime="{early}">{parts}</event>'
