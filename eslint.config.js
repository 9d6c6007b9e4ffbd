import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Imports point one way: cli -> server, corpus -> index.ts -> model -> pipeline. */
function forbid(files, ...patterns) {
  const message = 'Imports point one way: see docs/architecture.md.';
  return {
    files,
    rules: {
      'no-restricted-imports': ['error', { patterns: patterns.map((regex) => ({ regex, message })) }],
    },
  };
}
const folder = (names) => `^(\\.{1,2}/)+(${names})(/|\\.js$)`;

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
    },
  },
  forbid(
    ['pipeline/**'],
    folder('model|index|corpus|server|cli'),
    '^@tensorflow/',
    '^node:(fs|net|http|child_process)',
  ),
  forbid(['model/**'], folder('index|corpus|server|cli')),
  forbid(['index.ts'], folder('corpus|server|cli'), '^@tensorflow/'),
  forbid(['corpus/**'], folder('server|cli'), '/model/(?!files)', '^@tensorflow/'),
  forbid(['server/**'], folder('corpus|cli'), '/model/(?!package-files)', '^@tensorflow/'),
  forbid(['layers.ts'], folder('corpus|server|cli')),
  forbid(['examples/**'], '^\\.\\./'),
);
