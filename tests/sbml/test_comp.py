import pytest
from sbml.building import document, listed, parameters, rule

from ratelaw import InputError, UnsupportedError
from ratelaw.compiler import ir

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
PART = parameters(k=0.12345678901234568, y=None) + listed("Rules", rule("y", "2 * k"))


def submodels(**references):
    elements = (f'<comp:submodel comp:id="{name}" comp:modelRef="{to}"/>' for name, to in references.items())
    return f"<comp:listOfSubmodels>{''.join(elements)}</comp:listOfSubmodels>"


def with_definitions(body, **definitions):
    elements = (
        f'<comp:modelDefinition id="{n}">{text}</comp:modelDefinition>' for n, text in definitions.items()
    )
    after = f"<comp:listOfModelDefinitions>{''.join(elements)}</comp:listOfModelDefinitions>"
    return document(body, root=COMP, after=after)


def importing(source):
    external = f'<comp:externalModelDefinition comp:id="part" comp:source="{source}"/>'
    after = f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    return document(submodels(a="part"), root=COMP, after=after)


def test_replaced_element(read):
    replaced = '<comp:replacedElement comp:submodelRef="a" comp:idRef="k"/>'
    shared = f'<parameter id="q" value="5" constant="true"><comp:listOfReplacedElements>{replaced}'
    body = listed("Parameters", f"{shared}</comp:listOfReplacedElements></parameter>")
    model = read(with_definitions(body + submodels(a="part", b="part"), part=PART))
    assert set(model.assignments) == {
        ir.Rule("a__y", 2 * ir.symbol("q")),
        ir.Rule("b__y", 2 * ir.symbol("b__k")),
    }


@pytest.mark.parametrize("version", [1, 2])
def test_external_files_are_relative_to_the_file_that_names_them(read, tmp_path, version):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "middle.xml").write_text(importing("the%20leaf.xml"))
    (tmp_path / "parts" / "the leaf.xml").write_text(document(PART, version=version), encoding="utf-16")
    model = read(importing("parts/middle.xml"))
    assert model.assignments == (ir.Rule("a__a__y", 2 * ir.symbol("a__a__k")),)
    assert float(model.variables[0].initial) == 0.12345678901234568


@pytest.mark.parametrize(
    "source", ["https://example.invalid/m.xml", "urn:miriam:x", "file://example.invalid/m"]
)
def test_only_local_files(read, source):
    with pytest.raises(UnsupportedError, match="not a local file"):
        read(importing(source))


BAD = {
    "no such file": importing("absent.xml"),
    "import from each other": importing("model.xml"),
    "`p` contains itself": with_definitions(submodels(a="p"), p=submodels(b="q"), q=submodels(c="p")),
    "unknown model `prat`": with_definitions(submodels(a="prat"), part=PART),
    "more than 2000 submodels": with_definitions(
        submodels(a="p0"), p30=PART, **{f"p{n}": submodels(a=f"p{n + 1}", b=f"p{n + 1}") for n in range(30)}
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_composition(read, message):
    with pytest.raises(InputError, match=message):
        read(BAD[message])
