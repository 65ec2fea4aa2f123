"""The least that FastAPI can do for a POST."""

from fastapi import FastAPI

app = FastAPI()


@app.post("/empty")
async def empty() -> None:
    return None
