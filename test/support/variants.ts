/** Every variant with each head. `width` is a token's characters. */
export const VARIANTS = Object.entries({ '16x4': 16, '4x16': 16, '4x4x4': 16, '4x4': 4, '4': 1 }).flatMap(
  ([variant, width]) =>
    ['categorical', 'binary'].map((head) => ({
      variant,
      groups: variant.split('x').map(Number),
      head,
      width,
    })),
);
