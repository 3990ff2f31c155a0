;;; replay.el --- Accept a change hunk by hunk, typing in between  -*- lexical-binding: t; -*-

;;; Commentary:

;; Run by bench/replay.ts, which judges the files afterwards.  The order of the
;; hunks, the keys that take them and the places of the typing are random, from
;; a fixed seed.

;;; Code:

(require 'gemini)
(cl-eval-when (compile) (require 'ediff))

(defvar gemini-replay-typed nil
  "What has been typed, each a plist with its file's :name and its :mark.")

(defun gemini-replay-keys (keys)
  "Press KEYS in the selected window."
  (execute-kbd-macro (kbd keys))
  (set-buffer (window-buffer)))

(defun gemini-replay-file (review)
  "Return the buffer of the user's file in REVIEW."
  (gemini--visit (gemini--old-side review :path)))

(defun gemini-replay-type (review)
  "Type a mark at the end of some line of REVIEW that is in no hunk."
  (when (and (member (plist-get review :kind) '("modify" "rename")) (plist-get review :hunks))
    (with-current-buffer (gemini-replay-file review)
      (let* ((spans (mapcan (lambda (hunk) (copy-sequence (plist-get hunk :spans)))
                            (plist-get review :hunks)))
             (line (+ (plist-get (seq-random-elt spans) :start) (random 21) -10))
             (mark (format " TYPED%d;" (random 1000000000))))
        (when (and (< -1 line (1- (count-lines (point-min) (point-max))))
                   (not (seq-some (lambda (span)
                                    (<= (- (plist-get span :start) 2) line
                                        (1+ (plist-get span :end))))
                                  spans)))
          (goto-char (point-min))
          (end-of-line (1+ line))
          (skip-chars-backward "\r")
          (insert mark)
          (when (zerop (random 3)) (gemini--save (gemini--coding)))
          (push (list :name (plist-get review :name) :mark mark) gemini-replay-typed))))))

(defun gemini-replay-settle (review)
  "Delete what was typed in REVIEW, since that has made a conflict."
  (let ((own (lambda (one) (equal (plist-get one :name) (plist-get review :name)))))
    (unless (seq-some own gemini-replay-typed) (error "A conflict with no typing: %S" review))
    (setq gemini-replay-typed (seq-remove own gemini-replay-typed)))
  (with-current-buffer (gemini-replay-file review)
    (goto-char (point-min))
    (while (re-search-forward " TYPED[0-9]+;" nil t) (replace-match ""))))

(defun gemini-replay-take (review)
  "Take one hunk of REVIEW, in the diff or in ediff."
  (let ((hunks (length (plist-get review :hunks))))
    (gemini--diff-go (plist-get review :name) (random (max 1 hunks)))
    (if (or (zerop hunks) (zerop (random 2)))
        (gemini-replay-keys "a")
      (gemini-replay-keys "e")
      (gemini-replay-type review)
      (gemini--ediff-update gemini--ediff)
      (if (gemini--ediff-conflict-p ediff-buffer-B)
          (progn (gemini-replay-settle review)
                 (with-current-buffer ediff-buffer-B
                   (erase-buffer)
                   (insert (gemini--ediff-offered gemini--ediff)))
                 (gemini-replay-keys "q"))
        (ediff-jump-to-difference (1+ (random ediff-number-of-differences)))
        (gemini-replay-keys "b")
        ;; The last hunk of a file may have led on to the next.
        (gemini-replay-keys
         (if (and (= hunks 1)
                  (equal (plist-get review :path)
                         (plist-get (gemini--ediff-review gemini--ediff) :path)))
             "C-c C-c"
           "q"))))))

(defun gemini-bench-replay ()
  "Have the agent propose a change, accept it all, and print what was done."
  (let ((gemini-program (getenv "BENCH_PROGRAM"))
        (make-backup-files nil)
        (hunks 0)
        (conflicts 0))
    (random (with-temp-buffer (insert-file-contents "~/seed") (buffer-string)))
    (call-process "node" nil nil nil gemini-program "--yolo" "-p" "Go.")
    (while (progn (gemini-diff-proposals) gemini--shown)
      (let ((path (plist-get (seq-random-elt gemini--shown) :path)))
        (dolist (step (list #'gemini-replay-type #'gemini-replay-take))
          (gemini-diff-proposals)
          (let ((review (seq-find (lambda (one) (equal (plist-get one :path) path)) gemini--shown)))
            (cond ((not review))
                  ((plist-get review :conflict) (cl-incf conflicts) (gemini-replay-settle review))
                  (t (funcall step review))))))
      (cl-incf hunks))
    (dolist (buffer (gemini--buffers-in default-directory))
      (with-current-buffer buffer (when (buffer-modified-p) (gemini--save (gemini--coding)))))
    (princ (json-serialize (list :hunks hunks :conflicts conflicts
                                 :typed (vconcat gemini-replay-typed))))))

;;; replay.el ends here
