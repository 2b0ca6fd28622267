"""Whether the pieces that workers hold under a name are those of this A, and the spec that goes with them.

Pieces are taken over only under the id that they were placed with, which no other matrix has. So pieces of
two matrices cannot be mixed, whatever has the same name.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from lcsud.client.choosing import Given
from lcsud.client.fingerprints import Fingerprint
from lcsud.client.preparing import Choices, remake_spec
from lcsud.client.tags import Tag, digest_of, kind_of, packed_survey, restore_survey
from lcsud.client.wishes import Wishes
from lcsud.coding.codes.shares import NEEDED, from_shares, into_shares
from lcsud.coding.layout.placements import BY_NAME
from lcsud.coding.numbers.arithmetic import Array
from lcsud.coding.recipes import Recipe
from lcsud.master.core import events
from lcsud.master.core.settings import MatrixSpec, Naming, Settings
from lcsud.protocol.messages import Found


class Left(NamedTuple):
    """A matrix that an earlier master has left on some workers."""

    matrix_id: int
    tag: Tag
    roster: tuple[int, ...]
    places: tuple[int, ...]
    """These two are the layout that most of them were last told of."""
    shares: list[int]
    """Of its survey, that any worker has."""


class Described(NamedTuple):
    """A spec, with all that the workers are to keep for the next master."""

    spec: MatrixSpec
    tag: Tag
    naming: Naming


class Claimant:
    """One placement of a matrix with a name. It is made before A is read."""

    def __init__(
        self, ask: Callable[..., Any], name: str, given: Given, wishes: Wishes, settings: Settings
    ) -> None:
        """`ask` is as in `Shell`."""
        self._ask, self._name, self._given, self._wishes, self._settings = ask, name, given, wishes, settings
        source = given.source
        self._options, self._version = wishes.in_words(given.field, settings), source.version()
        self._in_memory = None if source.is_streamed else Fingerprint.in_memory(source)

    def inquire(self) -> list[Left]:
        """What most workers hold comes first. One that was away may have an older matrix of the name."""
        answers: Mapping[int, Found] = self._ask(events.Inquire, self._name)
        alike: dict[tuple[int, bytes], list[Found]] = defaultdict(list)
        for found in answers.values():
            alike[found.matrix_id, found.arrays[0].tobytes()].append(found)
        left = []
        for own in sorted(alike.values(), key=len, reverse=True):
            if tag := Tag.unpacked(own[0].arrays[0]):
                [((roster, places), _)] = Counter((one.roster, one.places) for one in own).most_common(1)
                shares = {n for one in answers.values() if one.survey == tag.survey for n in one.shares}
                left.append(Left(own[0].matrix_id, tag, roster, places, sorted(shares)))
        return left

    def resume(self, left: Left, roster: tuple[int, ...], seed: int | None = None) -> Described | str:
        """Or it says how this matrix differs. The `seed` is as in `make_spec`."""
        tag, wishes = left.tag, self._wishes
        if difference := self._plain_difference(tag):
            return difference
        given = self._given.in_slabs(tag.fingerprint.edges, self._settings.tuning)
        survey = self._fetch_survey(left) if self._is_same_version(tag) and tag.recipe.draws_alike() else None
        spec = remake_spec(
            given.source,
            tag.recipe.made_encoding(),
            tag.choices,
            replace(wishes.arrangement, placement=BY_NAME.get(tag.placement or "")),
            roster,
            self._settings,
            cancel_spare=wishes.cancel_spare,
            brief=given.brief,
            seed=seed if survey is None else tag.recipe.seed,
        )
        surveying = spec.code.encoded.surveying
        if survey is not None:
            restore_survey(surveying, survey, tag.fingerprint)
            return self._described(spec, tag, survey)
        if given.source.is_streamed and (difference := tag.fingerprint.difference_in_surveying(surveying)):
            return difference
        return self.describe(spec, tag.choices.workers)

    def difference_from(self, placed: Described) -> str | None:
        """From a matrix that this master has, and which goes on reading from its own source."""
        tag, spec, brief = placed.tag, placed.spec, self._given.brief
        if difference := self._plain_difference(tag):
            return difference
        if spec.cancel_spare != self._wishes.cancel_spare:
            return "cancel_spare has changed"
        if self._in_memory and not spec.code.source.is_streamed:
            return None
        if bool(brief) != bool(spec.brief):
            return "read_by has changed"
        if self._is_same_version(tag):
            return None
        source = self._given.in_slabs(tag.fingerprint.edges, self._settings.tuning).source
        if not (self._version and tag.version and source.name == spec.code.source.name):
            return f"{source.name} may not be the source that the old matrix is read from"
        try:
            return tag.fingerprint.difference(source)
        finally:
            source.rest()

    def describe(self, spec: MatrixSpec, workers: int) -> Described:
        """Once A has been surveyed. `workers` is how many there were when its code was chosen."""
        code, version = spec.code, self._version
        surveying = code.encoded.surveying
        is_unchanged = version and version == code.source.version()
        survey = packed_survey(surveying) if is_unchanged and surveying.marks else None
        tag = Tag(
            options=self._options,
            kind=kind_of(code.source),
            version=b"" if survey is None else version,
            fingerprint=self._in_memory or Fingerprint.surveyed(surveying),
            choices=Choices(
                spec.scheme, spec.size, spec.redundancy, spec.fullest, workers, bool(code.pattern)
            ),
            placement=spec.arrangement.names()["placement"],
            recipe=_without_seed(spec.recipe) if survey is None else spec.recipe,
            survey=0 if survey is None else digest_of(survey),
            survey_bytes=len(survey or b""),
        )
        return self._described(spec, tag, survey)

    def _plain_difference(self, tag: Tag) -> str | None:
        """Any that shows without reading a file."""
        difference = tag.difference(self._options, source := self._given.source)
        if difference or not self._in_memory or self._in_memory == tag.fingerprint:
            return difference
        return tag.fingerprint.difference(source)

    def _is_same_version(self, tag: Tag) -> bool:
        return b"" != self._version == tag.version

    def _fetch_survey(self, left: Left) -> bytes | None:
        """None if too few of its shares are left, or one is damaged."""
        tag, wanted, shares = left.tag, tuple(left.shares[:NEEDED]), dict[int, Array]()
        for found in self._ask(events.Inquire, self._name, wanted).values():
            if found.survey == tag.survey:
                shares |= zip((n for n in found.shares if n in wanted), found.arrays[1:], strict=False)
        survey = from_shares(shares, tag.survey_bytes)
        return survey if survey and digest_of(survey) == tag.survey else None

    def _described(self, spec: MatrixSpec, tag: Tag, survey: bytes | None) -> Described:
        return Described(
            spec, tag, Naming(self._name, tag.packed(), tag.survey, into_shares(survey) if survey else ())
        )


def _without_seed(recipe: Recipe) -> Recipe:
    """Workers that do not know the check's random rows cannot get wrong numbers past it on purpose."""
    return recipe._replace(seed=0, sample=b"")
