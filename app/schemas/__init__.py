"""The API's request and response models, and their translation to engine values."""
