import test from 'ava';
import fc from 'fast-check';
import semver from 'semver';
import { describeRange, VersionRange } from '../../build/model/version-range.js';
import { Version } from '../../build/model/version.js';
import { checkRoundTrips, jumble, SEEDED } from './support.js';

const release = fc.tuple(fc.nat(2), fc.nat(2), fc.nat(2)).map((parts) => parts.join('.'));
const semantic = fc.tuple(release, fc.constantFrom('', '-a', '-a.1', '-a.10', '-a.2', '-1', '-B', '-a.b'));
const semanticText = semantic.map((parts) => parts.join(''));
const anyVersion = fc.oneof(
  semanticText,
  release.map((text) => `${text}.q`),
);

test('a version is written with all three numbers', (t) => {
  const cases = {
    1: '1.0.0',
    ' 1.2 ': '1.2.0',
    '01.2.3.a-b_C': '1.2.3.a-b_C',
    '1.2.3-rc.1+build': '1.2.3-rc.1',
  };
  for (const [text, written] of Object.entries(cases)) t.is(Version.parse(text).toString(), written);
  t.is(JSON.stringify([Version.parse('1'), VersionRange.parse('[1,2)')]), '["1.0.0","[1.0.0,2.0.0)"]');
});

test('what is no version is refused', (t) => {
  for (const text of ['', '1.', '-1', '1.a', '1.2.3.4.5', '1.2-rc', '1.2.3-a..b', '9'.repeat(20), 1, null]) {
    t.throws(() => Version.parse(text), { code: 'VERSION_INVALID' }, String(text));
  }
});

test('a prerelease comes before its release, and a qualifier after it', (t) => {
  const ordered = [
    '1.0.0-2',
    '1.0.0-10',
    '1.0.0-a',
    '1.0.0',
    '1.0.0.10',
    '1.0.0.2',
    '1.0.0.a',
    '1.2.0',
    '1.10.0',
  ];
  const sorted = ordered.toReversed().map((text) => Version.parse(text));
  t.deepEqual(sorted.sort((left, right) => left.compareTo(right)).map(String), ordered);
});

test('semantic versions are ordered as semver orders them', (t) => {
  const agrees = (left, right) =>
    t.is(Math.sign(Version.parse(left).compareTo(Version.parse(right))), semver.compare(left, right));
  fc.assert(fc.property(semanticText, semanticText, agrees), SEEDED);
});

test('intervals and floors hold what lies between their ends', (t) => {
  const holds = (low, high, text, open, close) => {
    const [fromLow, fromHigh] = [low, high].map((end) => Version.parse(text).compareTo(Version.parse(end)));
    const inside =
      (fromLow > 0 || (fromLow === 0 && open === '[')) && (fromHigh < 0 || (fromHigh === 0 && close === ']'));
    t.is(VersionRange.parse(`${open}${low}, ${high}${close}`).includes(text), inside);
    t.is(VersionRange.parse(low).includes(text), fromLow >= 0);
  };
  const brackets = [fc.constantFrom('[', '('), fc.constantFrom(']', ')')];
  fc.assert(fc.property(anyVersion, anyVersion, anyVersion, ...brackets, holds), SEEDED);
});

test("npm's ranges have npm's meaning, and ignore qualifiers", (t) => {
  const ranges = fc.constantFrom(
    '^1.1',
    '~0.1.1',
    '1.x',
    '>=1 <2 || 0.0.1',
    '=1.1.1',
    '*',
    '^1.0.0-a',
    '1 - 2',
  );
  const agrees = (range, text) =>
    t.is(VersionRange.parse(range).includes(text), semver.satisfies(text, range));
  fc.assert(fc.property(ranges, semanticText, agrees), SEEDED);
  t.true(VersionRange.parse('=1.2.3').includes('1.2.3.build7'));
});

test('what is no range is refused', (t) => {
  for (const text of ['', '[1,2', '[1]', '[1,)', '[1,2,3]', 'latest', '^a', undefined]) {
    t.throws(() => VersionRange.parse(text), { code: 'RANGE_INVALID' }, String(text));
  }
});

test('a range can be put into a sentence', (t) => {
  const ranges = [VersionRange.any, VersionRange.parse('1.2'), VersionRange.parse('^1')];
  t.deepEqual(ranges.map(describeRange), ['any version', '1.2.0 or later', '^1']);
});

test('any text is a version or range that round-trips, or a KeelsonError', (t) => {
  const pieces = ['1', '0', '1.2.3', '.', '-', '+', 'a', 'x', ' '];
  checkRoundTrips(t, jumble(pieces), (text) => Version.parse(text), String);
  const signs = ['[', ')', '[1,', '2]', ',', '^', '~', '>=', '||', '*'];
  checkRoundTrips(t, jumble([...pieces, ...signs]), (text) => VersionRange.parse(text), String);
});
