@echo off
rem Sets Hindcast up and runs it, on Windows: see bootstrap.py.
rem Set PYTHON to choose the interpreter that makes .venv.
setlocal
set "launcher=python"
py -3 -c "import sys" >nul 2>nul && set "launcher=py -3"
if defined PYTHON set launcher="%PYTHON%"
%launcher% -c "import sys" >nul 2>nul || goto missing
%launcher% "%~dp0bootstrap.py" %*
exit /b %errorlevel%

:missing
echo hindcast: It needs Python 3.11 or newer, and found none. Install one, or name it in PYTHON. 1>&2
exit /b 1
