import test from 'ava';
import { Filter } from '../../build/model/filter.js';
import { VersionRange } from '../../build/model/version-range.js';
import { Version } from '../../build/model/version.js';
import { readCorpus } from './corpus.js';

test('version ranges answer as Felix and Equinox do', (t) => {
  for (const { id, range, version, includes, invalid } of readCorpus('versions')) {
    if (invalid) t.throws(() => VersionRange.parse(range), { code: 'RANGE_INVALID' }, id);
    else t.is(VersionRange.parse(range).includes(Version.parse(version)), includes, id);
  }
});

function revive(value) {
  if (Array.isArray(value)) return value.map(revive);
  return typeof value === 'object' ? Version.parse(value.$version) : value;
}

test('filters answer as Felix and Equinox do', (t) => {
  for (const { id, filter, properties, matches, invalid } of readCorpus('filters')) {
    if (invalid) {
      t.throws(() => Filter.parse(filter), { code: 'FILTER_INVALID' }, id);
      continue;
    }
    const revived = Object.fromEntries(
      Object.entries(properties).map(([key, value]) => [key, revive(value)]),
    );
    t.is(Filter.parse(filter).matches(revived), matches, id);
  }
});
