// Layouts of folders and archives. Where the format's own library is at hand, it writes them and judges.
import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { jsonl, parquet, tar } from '../support/corpus.js';
import { needPython, onlyInCi, python } from '../support/tools.js';
import { smallRuns } from './small-runs.js';

const { path, folder, embed } = smallRuns();
const row = (text) => jsonl([{ text }]);
const card = (yaml) => `---\n${yaml}\n---\n# Notes\n`;
const commit = (version) => `_delta_log/${String(version).padStart(20, '0')}`;
const delta = (...actions) => ({
  'a.parquet': parquet({ text: ['a'] }),
  [`${commit(0)}.json`]: jsonl([{ add: { path: 'a.parquet' } }, ...actions]),
});

test.each([
  ['Iceberg.*PyIceberg', { 'data/a.jsonl': row('a'), 'metadata/v1.metadata.json': '{}' }],
  ['Hudi', { 't/a.jsonl': row('a'), 't/.hoodie/hoodie.properties': '' }],
  ['MDS', { 'shard.00000.mds.zstd': 'a', 'index.json': '{}' }],
  ['column mapping', delta({ metaData: { configuration: { 'delta.columnMapping.mode': 'id' } } })],
  ['"id" as a partition column', delta({ metaData: { partitionColumns: ['id'] } })],
  ['feature "future"', delta({ protocol: { minReaderVersion: 3, readerFeatures: ['future'] } })],
  ['version 4 of the reader', delta({ protocol: { minReaderVersion: 4 } })],
  ['incomplete', { ...delta(), [`${commit(5)}.checkpoint.0000000001.0000000002.parquet`]: '' }],
  ['lacks batch 0', { 'a.json': row('a'), '_spark_metadata/1': 'v1\n' }],
  [
    'no single default',
    { 'a.json': row('a'), 'README.md': card('configs: [{config_name: a}, {config_name: b}]') },
  ],
])('a refusal says %s, of a folder or an archive', async (message, files) => {
  for (const input of [folder(files), folder({ 'a.tar': tar(files) })]) {
    await expect(embed(input)).rejects.toThrow(new RegExp(message));
  }
});

test("Spark's streaming log is followed from its last compacted batch", async () => {
  const batch = (...names) =>
    `v1\n${jsonl(names.map((name) => ({ path: `s3a://b/old/${name}`, action: 'add' })))}`;
  const input = folder({
    '_spark_metadata/9.compact': batch('k=a%20b/part.json'),
    '_spark_metadata/10': batch('k=c/part.json'),
    'k=a b/part.json': row('a'),
    'k=c/part.json': row('c'),
    'k=c/retried.json': row('c'),
  });
  expect(await embed(input)).toMatchObject({ texts: ['a', 'c'], signs: [] });
});

test("the Hub's cache is read once, at its main snapshot", async () => {
  const [main, old, blob, readme] = ['a', 'b', 'c', 'd'].map((digit) => digit.repeat(40));
  const cache = folder({
    'refs/main': main,
    [`blobs/${blob}`]: 'now',
    [`blobs/${readme}`]: 'About',
    [`snapshots/${old}/a.txt`]: 'before',
  });
  mkdirSync(`${cache}/snapshots/${main}`);
  symlinkSync(`../../blobs/${blob}`, `${cache}/snapshots/${main}/a.txt`);
  symlinkSync(`../../blobs/${readme}`, `${cache}/snapshots/${main}/README.md`);
  expect(await embed(cache)).toMatchObject({ texts: ['now'], signs: [] });
});

test('`config` chooses a config, and `exclude` leaves files out', async () => {
  const configs = 'configs: [{config_name: a, data_dir: a, default: true}, {config_name: b, data_dir: b}]';
  const clone = folder({ 'README.md': card(configs), 'a/1.txt': 'a', 'b/1.txt': 'b', 'b/2.txt': 'c' });
  expect((await embed(clone, { config: 'b', exclude: '2.*' })).texts).toEqual(['b']);
  await expect(embed(clone, { config: 'c' })).rejects.toThrow('no config "c" among "a", "b"');
  await expect(embed(`${clone}/a`, { config: 'a' })).rejects.toThrow('no dataset card');
});

test("a Hub clone gives load_dataset's rows", async (context) => {
  onlyInCi(context);
  needPython(context, 'datasets');
  const named = (...names) =>
    Object.fromEntries(names.map((name) => [name, /txt$/.test(name) ? name : row(name)]));
  const clones = [
    ['license: mit', named('a.txt', 'b/c.txt')],
    ['license: mit', named('data/train-00000-of-00001.jsonl', 'train.jsonl')],
    ['license: mit', named('train/a.jsonl', 'my_dev/b.jsonl', 'test.jsonl', 'latest/c.jsonl')],
    ['license: mit', named('x/a_test1.jsonl', 'train.jsonl', 'contest.jsonl')],
    [
      'configs: [{config_name: only, data_files: ["a/**", "b*.jsonl"]}]',
      named('a/x/1.jsonl', 'b1.jsonl', 'c/b2.jsonl'),
    ],
    [
      'configs: [{config_name: a, data_dir: a}, {config_name: b, default: true, data_dir: b, data_files: [{split: x, path: "1.*"}]}]',
      named('a/1.jsonl', 'b/1.jsonl', 'b/2.jsonl'),
    ],
  ].map(([yaml, files]) => folder({ 'README.md': card(yaml), ...files }));
  const expected = await python(
    `import json, os, sys
os.environ.update(HF_HUB_OFFLINE="1", HF_HOME=sys.argv[1])
from datasets import load_dataset
print(json.dumps([sorted(row["text"] for split in load_dataset(clone).values() for row in split) for clone in sys.argv[2:]]))`,
    path('home'),
    ...clones,
  );
  for (const [i, clone] of clones.entries()) expect((await embed(clone)).texts.sort()).toEqual(expected[i]);
});

test("a Delta table gives deltalake's rows, from a checkpoint too", async (context) => {
  needPython(context, 'deltalake');
  const expected = await python(
    `import json, os, sys, pyarrow as pa
from deltalake import DeltaTable, write_deltalake
for texts in (["a", "b"], ["c"]):
    write_deltalake(sys.argv[1], pa.table({"text": texts, "lang": texts}), mode="append", partition_by=["lang"], configuration={"delta.appendOnly": "false"})
table = DeltaTable(sys.argv[1])
table.delete("text = 'b'")
table.create_checkpoint()
print(json.dumps(sorted(table.to_pyarrow_table()["text"].to_pylist())), flush=True)
os._exit(0)`,
    path('delta'),
  );
  expect((await embed(path('delta'))).texts).toEqual(expected);
  for (const name of readdirSync(path('delta/_delta_log'))) {
    if (name.endsWith('.json')) rmSync(path('delta/_delta_log', name));
  }
  expect((await embed(path('delta'))).texts).toEqual(expected);
  await expect(embed(path('delta'), { keep: 'lang' })).rejects.toThrow('"lang" as a partition column');
});

test("a WebDataset gives webdataset's texts", async (context) => {
  needPython(context, 'webdataset');
  const expected = await python(
    `import json, sys, webdataset
with webdataset.TarWriter(sys.argv[1]) as sink:
    for i in range(3):
        sink.write({"__key__": f"a/{i}", "txt": f"text\\n{i}", "json": {"caption": f"c{i}"}, "cls": i, "seg.bin": b"\\0\\1"})
print(json.dumps([sample["txt"].decode() for sample in webdataset.WebDataset(sys.argv[1], shardshuffle=False)]))`,
    path('samples.tar'),
  );
  expect(await embed(path('samples.tar'), { split: 'file' })).toMatchObject({ texts: expected, signs: [] });
  expect((await embed(path('samples.tar'), { field: 'caption' })).texts).toEqual(['c0', 'c1', 'c2']);
});

test("a WET file gives warcio's pages, however it is cut into tasks", async (context) => {
  needPython(context, 'warcio');
  const expected = await python(
    `import io, json, sys
from warcio import ArchiveIterator, WARCWriter
pages = ["é\\r\\n\\r\\nWARC/1.0\\r\\nContent-Length: 3\\r\\n\\r\\nx", "", "单位\\n" * 40000, "last\\n"]
for name, gzip in ((sys.argv[1], False), (sys.argv[1] + ".gz", True)):
    with open(name, "wb") as file:
        writer = WARCWriter(file, gzip=gzip)
        writer.write_record(writer.create_warcinfo_record("a", {"software": "test"}))
        for i, page in enumerate(pages):
            writer.write_record(writer.create_warc_record(f"http://example.org/{i}", "conversion", io.BytesIO(page.encode())))
records = (record for record in ArchiveIterator(open(name, "rb")) if record.rec_type == "conversion")
print(json.dumps([{"id": r.rec_headers["WARC-Target-URI"], "text": r.content_stream().read().decode(), "kept": {"warc-type": r.rec_type}} for r in records]))`,
    path('a.wet'),
  );
  for (const name of ['a.wet', 'a.wet.gz']) {
    expect((await embed(path(name), { taskBytes: 500, keep: 'warc-type' })).documents).toMatchObject(
      expected,
    );
  }
  const content = readFileSync(path('a.wet'), 'latin1');
  for (const [damaged, message] of [
    [content.slice(0, -7), 'cut off'],
    [content.replace('Length: 5\r', 'Length: 4\r'), 'Content-Length is wrong'],
    [content.replaceAll('\r', ''), 'CRLF'],
    [content.replaceAll('conversion', 'response'), 'raw pages'],
  ]) {
    writeFileSync(path('b.wet'), damaged, 'latin1');
    await expect(embed(path('b.wet'))).rejects.toThrow(message);
  }
});

test('names that are not UTF-8 lose no member', async (context) => {
  needPython(context, 'tarfile');
  const names = await python(
    `import io, json, sys, tarfile, zipfile
names = [letter.encode("cp1251").decode("utf-8", "surrogateescape") + ".txt" for letter in "абв"]
made = []
for form, prefix in ((tarfile.USTAR_FORMAT, "d" * 99 + "/"), (tarfile.GNU_FORMAT, "d" * 120), (tarfile.PAX_FORMAT, "")):
    made.append(f"{sys.argv[1]}{form}.tar")
    with tarfile.open(made[-1], "w", format=form, encoding="utf-8") as archive:
        for name, text in zip(names, "abc"):
            info = tarfile.TarInfo(prefix + name)
            info.size = 1
            archive.addfile(info, io.BytesIO(text.encode()))
made.append(sys.argv[1] + ".zip")
with zipfile.ZipFile(made[-1], "w") as archive:
    for name, text in zip(["éA.txt", "éB.txt", "XX.txt"], "bca"):
        archive.writestr(name, text)
content = open(made[-1], "rb").read()
for old, new in (("éA", b"\\xe0\\xe0\\xe0"), ("éB", b"\\xe1\\xe1\\xe1"), ("XX.txt", "ソ.txt".encode("shift-jis"))):
    content = content.replace(old.encode(), new)
open(made[-1], "wb").write(content)
print(json.dumps(made))`,
    path('names'),
  );
  for (const name of names) expect((await embed(name)).texts, name).toEqual(['a', 'b', 'c']);
});
