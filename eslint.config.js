import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { noCircles } from './scripts/lint-circles.js';

/** Each folder may import only from those before it. docs/architecture.md says what they hold. */
const LAYERS = [
  'pipeline',
  'io',
  'model',
  'engines',
  'training',
  'library',
  'index',
  'corpus',
  'server',
  'cli',
];

function forbid(files, ...patterns) {
  const message = 'Imports point one way: see docs/architecture.md.';
  return {
    files,
    rules: {
      'no-restricted-imports': ['error', { patterns: patterns.map((regex) => ({ regex, message })) }],
    },
  };
}
const folders = (...names) => `^(\\.{1,2}/)+(${names.join('|')})(/|\\.js$)`;
const above = (layer) => folders(...LAYERS.slice(LAYERS.indexOf(layer) + 1));
const TFJS = '^@tensorflow/';
/** Programs built on the library reach the network only through it. */
const INNER = folders('model', 'engines', 'training');

export default defineConfig(
  { ignores: ['dist', 'build', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: ['error', 'multi-line'] } },
  {
    files: ['test/**/*.ts'],
    extends: [typescript.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['**/*.ts'],
    ignores: ['test/**'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/prefer-promise-reject-errors': [
        'error',
        { allowThrowingAny: true, allowThrowingUnknown: true },
      ],
      // `async` is how hooks tell Fastify that they take no callback, and how a throw becomes a rejection.
      '@typescript-eslint/require-await': 'off',
      'no-nested-ternary': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: 'VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression]',
          message: 'Declare one value to a line.',
        },
      ],
    },
  },
  { files: ['**/*.ts'], plugins: { tokun: { rules: { noCircles } } }, rules: { 'tokun/noCircles': 'error' } },
  ...['io', 'model', 'engines', 'training'].map((layer) => forbid([`${layer}/**`], above(layer))),
  // These two run in any JavaScript runtime.
  forbid(['pipeline/**'], '^(?!\\./)'),
  forbid(['client/**'], '^(?!\\./|\\.\\./pipeline/)'),
  {
    files: ['pipeline/**', 'client/**'],
    rules: { 'no-restricted-globals': ['error', 'Buffer', 'process', 'require', 'setImmediate'] },
  },
  forbid(['library/**'], above('library'), TFJS),
  forbid(['index.ts', 'layers.ts'], above('index')),
  forbid(['corpus/**'], above('corpus'), INNER, TFJS),
  {
    ...forbid(['corpus/**'], above('corpus'), INNER, TFJS, '^node:fs'),
    ignores: ['corpus/{storage,scratch}/**'],
  },
  forbid(['server/**'], above('server'), folders('corpus'), INNER, TFJS),
  forbid(['examples/**'], '^\\.\\./'),
);
