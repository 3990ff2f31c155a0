;;; list-test.el --- Tests of the list, the diff and undoing  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Reviewing several files at once.

;;; Code:

(require 'test-helper)
(cl-eval-when (compile) (require 'ediff))

(gemini-deftest gemini-a-binary-file-is-listed-also-after-a-summary ()
  (gemini-test-run-command "printf '\\0\\3' > a.bin; echo z > z.txt")
  (gemini)
  (gemini-test-see "a.bin  bin create")
  (gemini-test-keys "C-c j l")
  (should (string-match-p "a.bin +create +bin +bin .*\nz.txt" (buffer-string))))

(gemini-deftest gemini-the-list-shows-counts-conflicts-and-the-last-run
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines) "check" "grep two a.txt")
  (let ((gemini-arguments '("--yolo")))
    (gemini-test-propose)
    (gemini-test-turn (gemini-test-call "run_shell_command" :command "sh check" :check t))
    (gemini-test-keys "C-c j l")
    (should (string-match-p "a.txt +modify +\\+2 +-2 +sh check: exit 0\n" (buffer-string)))
    (gemini-test-propose "b.txt"))
  (gemini-test-write "b.txt" "mine\n")
  (gemini-test-keys "C-c j l")
  (should (string-match-p "a.txt .* out of date: sh check: exit 0 (it is not confined.*)\nb.txt .* conflict +not tested"
                          (buffer-string)))
  (gemini-test-keys "RET")
  (should (string-search "out of date: sh check: exit 0"
                         (buffer-local-value 'header-line-format ediff-buffer-A)))
  (gemini-test-keys "q")
  (gemini-test-keys "A")
  (should (equal (gemini-test-pending) '("b.txt")))
  (gemini-test-keys "k" "Mine is better.")
  (should (equal (list (buffer-string) (gemini-test-read "b.txt")) '("" "mine\n")))
  (should (string-search "a.txt: accepted.\nb.txt: rejected. Their reason: Mine is better."
                         (gemini-test-turn))))

(gemini-deftest gemini-the-list-accepts-only-what-it-has-shown ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j l")
  (gemini-test-reply (gemini-test-edit "a.txt" "line 30." "unseen") "Done.")
  (call-process "node" nil nil nil gemini-program "-p" "Go.")
  (should-error (gemini-list-accept-all) :type 'user-error)
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines))))

(gemini-deftest gemini-an-accept-of-many-files-can-be-taken-back
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines) "gone" "x" "script" "y")
  (find-file "a.txt")
  (let ((gemini-arguments '("--yolo")))
    (gemini-test-turn (gemini-test-call "run_shell_command"
                                        :command "sed -i.bak s/^line.2[.]/two/ ?.txt; rm gone *.bak; chmod +x script")))
  (gemini-test-keys "C-c j l A")
  (should (equal (list (gemini-test-read "b.txt") (gemini-test-read "gone")
                       (file-executable-p "script"))
                 (list (gemini-test-lines 2 "two") nil t)))
  (with-current-buffer "a.txt" (goto-char (point-max)) (insert "later\n"))
  (gemini-test-keys "C-c j u")
  (should (equal (mapcar #'gemini-test-read '("a.txt" "b.txt" "gone"))
                 (list (concat (gemini-test-lines) "later\n") (gemini-test-lines) "x")))
  (should-not (file-executable-p "script"))
  (should (equal (gemini-test-pending) '("a.txt" "b.txt" "gone" "script"))))

(gemini-deftest gemini-the-diff-takes-and-drops-single-hunks
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-propose "b.txt")
  (gemini-test-keys "C-c j d n r" "Not this.")
  (should (= (how-many "^@@" (point-min)) 3))
  (gemini-test-keys "n a")
  (should (equal (gemini-test-read "b.txt") (gemini-test-lines 20 "twenty")))
  (gemini-test-keys "A")
  (should (equal (mapcar #'gemini-test-read '("a.txt" "b.txt"))
                 (list (gemini-test-lines 2 "two") (gemini-test-lines 2 "two" 20 "twenty"))))
  (should (string-search "Their reason: Not this." (gemini-test-turn))))

(gemini-deftest gemini-accepting-from-a-part-of-the-project-keeps-unsaved-edits-elsewhere
    ("a.txt" (gemini-test-lines) "part/b" "")
  (gemini-test-propose)
  (with-current-buffer (find-file-noselect "a.txt") (insert "unsaved\n"))
  (let ((project-find-functions (list (lambda (_)
                                        (cons 'transient (concat gemini-test-root "part/"))))))
    (gemini-test-keys "C-c j l A"))
  (should (equal (gemini-test-read "a.txt")
                 (concat "unsaved\n" (gemini-test-lines 2 "two" 20 "twenty")))))

(gemini-deftest gemini-a-hook-is-a-button ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini)
  (search-backward "[gemini-proposal-ready:")
  (gemini-test-keys "RET")
  (should (equal (buffer-name ediff-buffer-A) "a.txt")))

(provide 'list-test)
;;; list-test.el ends here
