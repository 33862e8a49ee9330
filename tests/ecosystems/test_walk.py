import json

import pytest

from prefetchd.ecosystems import walk
from prefetchd.ecosystems.base import Platform, Requirement
from prefetchd.ecosystems.locks import LockFile, Target
from prefetchd.ecosystems.maven.versions import in_range, version_order
from prefetchd.ecosystems.walk import Walk
from prefetchd.parsing.links import BadDocument
from tests.support.documents import BY_NAME

BASE = "http://repository.test"
MAVEN, NPM, PYTHON = (BY_NAME[name] for name in ("maven", "npm", "python"))


def walked(ecosystem, roots, document_at, platform=Platform("3.12")):
    done = Walk(ecosystem, platform)
    for root in roots:
        done.add(root._replace(repository=BASE))
    while lookups := done.take_lookups():
        for lookup in lookups:
            text = document_at(lookup.url.removeprefix(f"{BASE}/"))
            done.answer(lookup, ecosystem.answer(lookup, [text.encode()]) if text else None)
    return done


def files(done):
    return sorted(file.rpartition("/")[2] for each in done.resolutions() for file in each.files)


def python_index(projects):
    """From each project's wheels, as version and tags, to their requirements."""
    pages = {}
    for name, wheels in projects.items():
        named = {
            f"{name}-{wheel if '-' in wheel else f'{wheel}-py3-none-any'}.whl": wheels[wheel]
            for wheel in wheels
        }
        pages[f"{name}/"] = json.dumps(
            {"files": [{"url": f"/{each}", "core-metadata": True} for each in named]}
        )
        for file, requires in named.items():
            pages[f"{file}.metadata"] = "\n".join(
                ["Name: x", *(f"Requires-Dist: {each}" for each in requires)]
            )
    return pages.get


def packument(name, needs):
    manifest = {"dist": {"tarball": f"{name}.tgz"}, "dependencies": dict.fromkeys(needs, "*")}
    return json.dumps({"versions": {"1.0.0": manifest}})


def pom(name, inside=""):
    return f"<project>{artifact(name, '1')}{inside}</project>"


def artifact(name, version=""):
    return f"<groupId>g</groupId><artifactId>{name}</artifactId><version>{version}</version>"


def needs(*entries):
    return f"<dependencies>{''.join(f'<dependency>{each}</dependency>' for each in entries)}</dependencies>"


def test_a_later_constraint_replaces_a_python_version_and_what_only_that_needed():
    projects = {"a": {"1": ["old"], "2": ["new"]}, "b": {"1": ["c"]}, "c": {"1": ["a<2"]}}
    projects |= {"old": {"1": []}, "new": {"1": []}}
    done = walked(PYTHON, [Requirement("a"), Requirement("b")], python_index(projects))
    assert {file.removesuffix("-py3-none-any.whl") for file in files(done)} == {"a-1", "b-1", "c-1", "old-1"}


def test_constraints_that_nothing_meets_are_reported():
    done = walked(PYTHON, [Requirement("a", ">1"), Requirement("gone")], python_index({"a": {"1": []}}))
    assert [each.name for each in done.unresolved()] == ["a", "gone"]


TAGS = {
    "cp312-cp312-manylinux_2_28_x86_64": Platform("3.12"),
    "cp39-cp39-manylinux2014_aarch64": Platform("3.9", machine="aarch64"),
    "cp312-cp312-musllinux_1_2_x86_64": Platform("3.12", libc="musl"),
    "cp312-cp312-macosx_11_0_arm64": Platform("3.12", "darwin", "aarch64"),
    "cp313-cp313-win_amd64": Platform("3.13", "win32"),
    "cp310-cp310-manylinux_2_39_x86_64": Platform("3.10", system_version="2.39"),
}


@pytest.mark.parametrize("tags", TAGS)
def test_a_platform_gets_its_wheel_and_that_wheel_shows_the_platform(tags):
    index = python_index({"a": {f"1-{each}": [] for each in TAGS}})
    (resolution,) = walked(PYTHON, [Requirement("a")], index, TAGS[tags]).resolutions()
    assert resolution.files == (f"{BASE}/a-1-{tags}.whl",)
    assert PYTHON.learn_platform(Platform(), resolution.release) == TAGS[tags]


def test_an_endless_chain_is_cut_at_the_limit():
    done = walked(NPM, [Requirement("0")], lambda name: packument(name, [str(int(name) + 1)]))
    assert (done.is_cut_short, len(files(done))) == (True, walk.DEEPEST + 1)


def test_an_endless_fan_is_cut_at_the_limit(monkeypatch):
    monkeypatch.setattr(walk, "MOST_REQUIREMENTS", 100)
    done = walked(NPM, [Requirement("a")], lambda name: packument(name, [name + each for each in "abcde"]))
    assert (done.is_cut_short, len(files(done))) == (True, 100)


def test_a_name_cannot_lead_out_of_the_repository():
    hostile = ["../logout", "a?b", "//elsewhere.test/a", ".."]
    done = walked(NPM, [Requirement("a")], lambda name: packument(name, hostile))
    assert [step.url for step in done.steps()] == [f"{BASE}/a", f"{BASE}/a.tgz"]
    inside = needs(artifact("..", "1"), artifact("b", "../1"), artifact("c", "1-SNAPSHOT"))
    done = walked(MAVEN, [Requirement("g:a", "1")], lambda _: pom("a", inside))
    assert all(step.url.startswith(f"{BASE}/g/a/1/a-1.") for step in done.steps())


def test_parents_boms_and_properties_may_form_cycles():
    bom = needs(artifact("a", "1") + "<type>pom</type><scope>import</scope>")
    inside = f"<parent>{artifact('a', '1')}</parent><dependencyManagement>{bom}</dependencyManagement>"
    inside += "<properties><v>${v}${v}</v></properties>" + needs(artifact("b", "${v}"))
    assert files(walked(MAVEN, [Requirement("g:a", "1")], lambda _: pom("a", inside))) == ["a-1.jar"]


def test_a_project_takes_its_tests_and_plugins_and_overrules_versions_below_it():
    project = needs(artifact("lib", "1"), artifact("junit", "1") + "<scope>test</scope>")
    project += f"<dependencyManagement>{needs(artifact('deep', '2'))}</dependencyManagement>"
    project += f"<build><plugins><plugin>{artifact('plugin', '1')}</plugin></plugins></build>"
    roots = MAVEN.read_lock(
        LockFile("pom.xml", pom("job", project).encode(), None), Target(registry=BASE)
    ).roots
    done = walked(MAVEN, roots, lambda path: pom("x", needs(artifact("deep", "1")) if "lib" in path else ""))
    assert files(done) == ["deep-2.jar", "junit-1.jar", "lib-1.jar", "plugin-1.jar"]


def test_a_damaged_pom_is_refused_with_its_line():
    with pytest.raises(BadDocument, match="mismatched tag on line 3"):
        MAVEN.read_lock(LockFile("pom.xml", b"\n<project>\n<a></b>", None), Target(registry=BASE))


def test_mavens_versions_have_their_own_order():
    ascending = [
        "1-alpha",
        "1.0-beta-2",
        "1-M1",
        "1.0.0-rc1",
        "1-SNAPSHOT",
        "1",
        "1-sp",
        "1-jre",
        "1.0.1",
        "1.10",
    ]
    assert sorted(set(ascending), key=version_order) == ascending
    assert version_order("1.0.0.Final") == version_order("1")
    assert [each for each in ("0.9", "1", "2", "3", "4") if in_range(each, "[1,2),[3]")] == ["1", "3"]


def test_npm_looks_up_what_a_package_needs_as_soon_as_it_has_placed_it():
    needs = {"app": ["m", "z"], "m": ["a"], "z": ["y"], "a": ["b"], "y": ["c"], "b": [], "c": []}
    done = walked(NPM, [Requirement("app")], lambda name: packument(name, needs[name]))
    assert [step.package for step in done.steps() if not step.is_large] == ["app", *"mzaybc"]


def test_npm_gives_a_root_no_earlier_turn_than_a_hoisted_package():
    needs = {"m": ["a"], "z": ["y"], "a": ["b"], "y": ["x"], "b": ["c"], "c": [], "x": []}
    done = walked(NPM, [Requirement("m"), Requirement("z")], lambda name: packument(name, needs[name]))
    assert [step.package for step in done.steps() if not step.is_large] == [*"mzaybcx"]


def rounds(ecosystem, root, pages):
    """The names of the documents that each round trip brings."""
    done = Walk(ecosystem)
    done.add(root._replace(repository=BASE))
    while lookups := done.take_lookups():
        yield (names := [lookup.url.split("/")[-3] for lookup in lookups])
        for name, lookup in zip(names, lookups, strict=True):
            done.answer(lookup, ecosystem.answer(lookup, [pom(name, pages.get(name, "")).encode()]))


def test_boms_and_the_dependencies_that_a_pom_names_in_full_do_not_wait_for_its_parent():
    imports = needs(*(artifact(name, "1") + "<type>pom</type><scope>import</scope>" for name in "xyz"))
    imports = f"<dependencyManagement>{imports}</dependencyManagement>"
    own = needs(artifact("full", "${own}"), artifact("inherited", "1.${other}"), artifact("managed"))
    pages = {
        "app": f"<parent>{artifact('top', '1')}</parent><properties><own>1</own></properties>{own}",
        "top": f"<properties><other>2</other></properties>{imports}",
        "z": f"<dependencyManagement>{needs(artifact('managed', '1'))}</dependencyManagement>",
    }
    assert [sorted(each) for each in rounds(MAVEN, Requirement("g:app", "1"), pages)] == [
        ["app"],
        ["full", "top"],
        ["x", "y", "z"],
        ["inherited", "managed"],
    ]
