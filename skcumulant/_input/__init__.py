"""The one path by which data and parameters enter every public class and function."""
