// Two tests that embeddings of meaning would pass.
import { tokenCharacters, type ModelConfig } from '../../model/config.js';
import type { Engine } from '../../engines/engine.js';
import { cosine, encodeRows } from '../../training/evaluation/similarity.js';
import { DIM } from '../../pipeline/embeddings.js';
import { countCharacters, tokenizeBy } from '../../pipeline/text.js';
import { articlesIn, LANGUAGE_NAMES, type Language } from './languages.js';

/** Each is one whole token: the phrase, its opposite, a paraphrase, something unrelated, and a shifted copy. */
const PHRASES = [
  'the film is good',
  'the film is poor',
  'an amazing movie',
  'twelve red boxes',
  ' the film is goo',
];

export async function printMeaning(engine: Engine, config: ModelConfig): Promise<void> {
  const width = tokenCharacters(config);
  const embed = (text: string): Promise<Float32Array[]> =>
    encodeRows(engine, config, tokenizeBy(width, text).bytes);

  const phrases = await embed(PHRASES.join(''));
  console.log(`Cosine with "${PHRASES[0]}"`);
  console.table(PHRASES.map((phrase, i) => ({ phrase, cosine: cosine(phrases[0], phrases[i]).toFixed(2) })));

  async function articleVectors(language: Language): Promise<Float32Array[]> {
    const vectors = [];
    for (const article of articlesIn(language)) {
      // Padding is left out, since its share would give away an article's length.
      vectors.push(mean((await embed(article)).slice(0, Math.floor(countCharacters(article) / width))));
    }
    // Without the language's own mean, cosines would measure little but the script.
    const center = mean(vectors);
    return vectors.map((vector) => vector.map((value, dim) => value - center[dim]));
  }

  const english = await articleVectors('English');
  const rows = [];
  for (const language of LANGUAGE_NAMES.filter((name) => name !== 'English')) {
    const vectors = await articleVectors(language);
    const found = vectors.filter((vector, i) => nearest(vector, english) === i).length;
    rows.push({ language, articles: vectors.length, found });
  }
  console.log('Articles whose nearest English article is their own translation. Chance finds 1 a language.');
  console.table(rows);
}

function mean(vectors: Float32Array[]): Float32Array {
  return Float32Array.from({ length: DIM }, (_, dim) =>
    vectors.reduce((sum, vector) => sum + vector[dim] / vectors.length, 0),
  );
}

function nearest(query: Float32Array, candidates: Float32Array[]): number {
  const cosines = candidates.map((candidate) => cosine(query, candidate));
  return cosines.indexOf(Math.max(...cosines));
}
