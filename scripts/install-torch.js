// Installs PyTorch and the tools that test python/. They get an environment of their own, apart from TensorFlow's.
import { pipInstall } from './python.js';
import { main } from './shell.js';

await main(() => {
  pipInstall('venv-torch', [
    'torch',
    'numpy',
    'safetensors',
    'tokenizers',
    'transformers>=5.27,<6',
    'accelerate',
    'datasets',
    's3fs',
    'trl',
    'lm-eval',
    'pytest',
    'ruff',
    'mypy',
  ]);
});
