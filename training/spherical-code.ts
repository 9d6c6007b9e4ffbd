import type { Random } from '../model/random.js';
import { addScaled, dot, normalized, type Matrix } from '../model/matrix.js';

export interface SphericalCode {
  /** Unit vectors. */
  words: Matrix;
  /** The least distance between two of them. */
  distance: number;
}

/** Spreads `count` points over a sphere by letting them repel each other, at ever shorter range. */
export function sphericalCode(count: number, dims: number, random: Random, steps = 1500): SphericalCode {
  let words = Array.from({ length: count }, () => normalized(random.addNoise(new Float64Array(dims), 1)));
  for (let step = 0; step < steps; step++) {
    const progress = step / steps;
    const pushes = repulsion(words, 10 + 90 * progress);
    const rate = (0.05 * (1 - progress)) / Math.sqrt(Math.max(...pushes.map((push) => dot(push, push))));
    words = words.map((word, i) => {
      addScaled(word, rate, pushes[i]);
      return normalized(word);
    });
  }
  const nearest = Math.max(
    ...words.map((word, i) => Math.max(...words.slice(0, i).map((other) => dot(word, other)))),
  );
  return { words, distance: Math.sqrt(2 - 2 * nearest) };
}

/** The force on each point, along the sphere's surface. */
function repulsion(words: Matrix, sharpness: number): Matrix {
  const pushes = words.map((word) => new Float64Array(word.length));
  for (let i = 0; i < words.length; i++) {
    for (let j = 0; j < i; j++) {
      const strength = Math.exp(sharpness * dot(words[i], words[j]));
      addScaled(pushes[i], -strength, words[j]);
      addScaled(pushes[j], -strength, words[i]);
    }
  }
  pushes.forEach((push, i) => addScaled(push, -dot(push, words[i]), words[i]));
  return pushes;
}
